import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLogger } from '../../src/basics/log.js';
import { makeConfigurationPlain } from '../../src/environment/plain-configuration.js';
import { puppetRunner } from '../../src/puppet/run.js';
import type { PuppetRequest } from '../../src/puppet/runner.js';
import { testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';

/** Runs the real Puppet on an environment, with a confdir, codedir and vardir of its own. */
export async function apply(
  files: (out: string) => Record<string, string>,
  {
    noop = false,
    verbose = false,
    facts = {},
    node = {} as Record<string, string>,
    request = {} as Partial<PuppetRequest>,
  } = {},
) {
  const directory = scratch();
  const at = (path: string) => join(directory, path);
  for (const name of ['out', 'work', 'conf', 'code']) mkdirSync(at(name));
  writeFiles(at('release/web'), files(at('out')));
  writeFiles(directory, node);
  await makeConfigurationPlain(at('release/web'));
  const own = {
    confdir: 'conf',
    codedir: 'code',
    vardir: 'var',
    ssldir: 'ssl',
    logdir: 'log',
    rundir: 'run',
  };
  const args = Object.entries({ ...own, publicdir: 'public' }).map(([name, path]) => `--${name}=${at(path)}`);
  const { settings } = testContext({ agent: { puppet_args: args } });
  let output = '';
  const result = await puppetRunner(settings)({
    environmentPath: at('release'),
    environment: 'web',
    version: 'f'.repeat(32),
    noop,
    facts,
    workDirectory: at('work'),
    timeoutSeconds: 170,
    stopTimeoutSeconds: 0,
    log: createLogger({ write: (text: string) => (output += text) }, verbose),
    ...request,
  });
  return { result, output, at, written: (name: string) => readFileSync(at(`out/${name}`), 'utf8') };
}
