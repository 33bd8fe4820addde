// All the runs of Puppet that one `apply` makes on one tree.
import { mkdir, rm } from 'node:fs/promises';
import type { ResourceCounts } from '../format/node-state.js';
import type { Settings } from '../settings/schema.js';
import { type RunFlags, overlayFacts } from './run-flags.js';
import { MOST_NAMES, type PuppetRequest, type PuppetResult, type PuppetRunner } from './runner.js';

export interface SequenceResult extends PuppetResult {
  /** Which --manifest failed, if one did. */
  failedManifest: string | null;
}

/** What a request takes from the settings and the command line. `own` is the fact named pupistry. */
export function requestFrom(
  { agent }: Settings,
  flags: RunFlags,
  own: Record<string, unknown>,
): Pick<PuppetRequest, 'facts' | 'overriding' | 'args' | 'enc' | 'timeoutSeconds' | 'stopTimeoutSeconds'> {
  return {
    facts: { ...overlayFacts(agent.facts, flags.facts), pupistry: own },
    overriding: Object.keys(flags.facts),
    args: flags.args,
    enc: agent.enc,
    timeoutSeconds: agent.puppet_timeout,
    stopTimeoutSeconds: agent.daemon_stop_timeout,
  };
}

/** One run for each manifest, up to the first failure; with none, one for the environment's own. */
export async function runManifests(
  runPuppet: PuppetRunner,
  request: PuppetRequest,
  manifests: readonly string[],
): Promise<SequenceResult> {
  async function runOne(manifest?: string): Promise<PuppetResult> {
    const result = await inWorkDirectory(request.workDirectory, () => runPuppet({ ...request, manifest }));
    const redacted = (names: string[]): string[] => names.map((name) => request.log.redact(name));
    return { ...result, changed: redacted(result.changed), failed: redacted(result.failed) };
  }

  if (manifests.length === 0) return { ...(await runOne()), failedManifest: null };
  const results: PuppetResult[] = [];
  for (const [position, manifest] of manifests.entries()) {
    if (position > 0 && request.stop?.aborted === true) {
      const failure = `Pupistry was told to stop.${notRun(manifests.slice(position))}`;
      return { ...addResults(results), failure, failedManifest: null, interrupted: true };
    }
    request.log.info(`Manifest ${position + 1} of ${manifests.length}: ${manifest}`);
    const result = await runOne(manifest);
    results.push(result);
    if (result.failure === null) continue;
    const failure = `${manifest}: ${result.failure}${notRun(manifests.slice(position + 1))}`;
    // The manifests before it were applied.
    if (position > 0) delete result.uncompiled;
    return {
      ...result,
      ...addResults(results),
      failure,
      failedManifest: result.interrupted ? null : manifest,
    };
  }
  return { ...addResults(results), failure: null, failedManifest: null };
}

function addResults(results: readonly PuppetResult[]): Omit<PuppetResult, 'failure'> {
  return {
    noop: results.some(({ noop }) => noop),
    counts: addCounts(results.map(({ counts }) => counts)),
    changed: results.flatMap(({ changed }) => changed).slice(0, MOST_NAMES),
    failed: results.flatMap(({ failed }) => failed).slice(0, MOST_NAMES),
  };
}

export function addCounts(all: readonly (ResourceCounts | null)[]): ResourceCounts | null {
  if (all.every((counts) => counts === null)) return null;
  const sum = (key: keyof ResourceCounts): number =>
    all.reduce((total, counts) => total + (counts?.[key] ?? 0), 0);
  return {
    total: sum('total'),
    changed: sum('changed'),
    failed: sum('failed'),
    skipped: sum('skipped'),
    pending: sum('pending'),
  };
}

/** Puppet's report holds values, and with --verbose the contents of files, so it goes as soon as it is read. */
export async function inWorkDirectory<T>(directory: string, work: () => Promise<T>): Promise<T> {
  await mkdir(directory, { recursive: true, mode: 0o700 });
  try {
    return await work();
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

function notRun(manifests: readonly string[]): string {
  return manifests.length === 0 ? '' : ` Not run: ${manifests.join(', ')}.`;
}
