// Gathers the files of every environment, and has one Puppet process validate each distinct one.
import { PupistryError } from '../../basics/errors.js';
import { argumentValue } from '../../puppet/installation.js';
import type { Context } from '../../settings/context.js';
import { runRuby } from '../ruby.js';
import type { Workspace } from '../workspace.js';
import type { Interpreter, Memory } from './memory.js';
import type { FileFinding, Located } from './result.js';
import type { Unit, UnitFile } from './units.js';

const TIMEOUT_SECONDS = 600;

export interface UnitResult {
  files: number;
  problems: Located[];
}

/** It may be called once `Validator.run` has ended. */
export type Later<T> = () => T;

interface Job extends Pick<UnitFile, 'kind' | 'path' | 'secret'> {
  root: string;
  module: string | null;
}

export class Validator {
  private readonly jobs: Job[] = [];
  private readonly positions = new Map<string, number>();
  private readonly findings: FileFinding[][] = [];
  private readonly units = new Map<string, Later<UnitResult>>();

  constructor(
    private readonly context: Context,
    private readonly workspace: Workspace,
    private readonly memory: Memory,
  ) {}

  /** The unit is opened only if neither this run nor an earlier one has met the key. */
  async remembered(key: unknown, open: () => Unit | Promise<Unit>): Promise<Later<UnitResult>> {
    const name = JSON.stringify(key);
    const known = this.units.get(name);
    if (known !== undefined) return known;
    let result = this.memory.recall<UnitResult>(key);
    const fresh = result === undefined ? this.add(await open()) : undefined;
    const later = (): UnitResult => {
      if (result === undefined) this.memory.keep(key, (result = (fresh as Later<UnitResult>)()));
      return result;
    };
    this.units.set(name, later);
    return later;
  }

  add({ directory, module, files, notes }: Unit): Later<UnitResult> {
    const placed = files.map(({ kind, path, sha256, secret }) => {
      const key = JSON.stringify([kind, module, path, sha256, secret]);
      if (!this.positions.has(key))
        this.positions.set(key, this.jobs.push({ kind, path, secret, module, root: directory }) - 1);
      return { path, position: this.positions.get(key) ?? -1 };
    });
    return () => ({
      files: files.length,
      problems: [
        ...notes,
        ...placed.flatMap(({ path, position }) =>
          (this.findings[position] ?? []).map((one) => ({ ...one, file: path })),
        ),
      ],
    });
  }

  async run(): Promise<Interpreter> {
    const { context, workspace, jobs } = this;
    context.log.debug(`Files to validate: ${jobs.length}.`);
    const progress = context.log.progress('Validating files', jobs.length);
    const [interpreter, ...answers] = (await runRuby(context, {
      script: 'templates/preview/check/validate.rb',
      input: { jobs, strict: argumentValue(context.settings.agent.puppet_args, 'strict') },
      timeoutSeconds: TIMEOUT_SECONDS + jobs.length,
      onEvent: (event) => progress.advance('findings' in (event as object) ? 1 : 0),
      stop: workspace.stop,
      scratch: await workspace.scratch(),
    }).finally(() => progress.finish())) as [Interpreter | undefined, ...{ findings: FileFinding[] }[]];
    if (interpreter === undefined || answers.length !== jobs.length) {
      throw new PupistryError(`${context.settings.agent.puppet} ended before it had validated every file.`, {
        advice: 'agent.puppet must name Puppet 7.21 or later, or OpenVox, and pass all arguments on to it.',
      });
    }
    for (const { findings } of answers) this.findings.push(findings);
    return interpreter;
  }
}
