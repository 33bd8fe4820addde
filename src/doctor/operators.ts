import { fetchParts } from '../artifact/fetch-parts.js';
import { someOf } from '../basics/text.js';
import { readRoster } from '../channel/roster.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { OPERATORS_FILE } from '../format/data-package.js';
import { environmentLayouts } from '../format/environment-layout.js';
import type { Release } from '../format/statement.js';
import { readOperatorKeys } from '../workstation/operator-keys.js';
import type { Workstation } from '../workstation/workstation.js';
import { type ExaminedMachine, type Finding, ok, skipped, warning } from './check.js';

/** Whether this workstation could read nodes' errors. Nothing, without build.identity. */
export async function checkOperators(
  { settings, log }: ExaminedMachine,
  workstation: Workstation,
  release: Release | undefined,
): Promise<Finding[]> {
  const findings: Finding[] = [];
  const warn = (message: string): void =>
    void findings.push(warning(message, 'Change its mode, or replace the key.'));
  const keys = await readOperatorKeys({ settings, log: { ...log, warn } });
  const lines = keys.flatMap((key) => (key.cipher === 'age' ? key.publicText : []));
  if (lines.length === 0) return [];
  if (release === undefined)
    return [...findings, skipped('No release is published to find build.identity in.')];

  const { parsePublicKey } = await import('../hieracrypt/public-key.js');
  const own = lines.map((line) => parsePublicKey(line).recipient);
  const [open, closed]: [string[], string[]] = [[], []];
  for (const [name, operators] of await readOperators(workstation, release))
    (operators.some((each) => own.includes(each)) ? open : closed).push(name);
  if (open.length > 0) findings.push(ok(`build.identity is among the operators of ${someOf(open, 5)}.`));
  if (closed.length > 0 || open.length === 0) {
    const whose = closed.length > 0 ? someOf(closed, 5) : 'any environment';
    findings.push(
      warning(
        `build.identity is not among the operators of ${whose}, so it opens no errors from there.`,
        `Add this line to ${OPERATORS_FILE}, then build and push: ${lines[0]}`,
      ),
    );
  }
  return findings;
}

/** Of each environment that has a roster. */
async function readOperators(workstation: Workstation, release: Release): Promise<Map<string, string[]>> {
  const artifact = await openStoredArtifact(workstation.store, release);
  const layouts = environmentLayouts(artifact.index);
  return workstation.withScratch(async (directory) => {
    const parts = layouts.flatMap(({ roster }) => roster ?? []);
    await fetchParts(artifact, parts, directory, workstation.context.log);
    const operators = new Map<string, string[]>();
    for (const layout of layouts) {
      const roster = await readRoster(layout, directory);
      if (roster !== null) operators.set(layout.name, roster.operators);
    }
    return operators;
  });
}
