import { parseArgs } from 'node:util';
import { say } from '../../scripts/lib/run.js';
import { USED_MODULES } from './debian-modules.js';
import { PIPELINES } from './pipelines.js';
import { STANDARD_SIZE } from './site.js';
import { TRANSPORTS } from './transports.js';

const SECTIONS = [
  'network',
  'build',
  'install',
  'startup',
  'latency',
  'scale',
  'memory',
  'render',
  'connect',
];

const USAGE = `Usage: npm run bench -- [options]

  --sections LIST      Of ${SECTIONS.join(',')}. Default: all
  --transports LIST    For the network section, of ${Object.keys(TRANSPORTS).join(',')}. Default: all
  --pipelines LIST     For the build section, of ${Object.keys(PIPELINES).join(',')}. Default: all
  --environments LIST  Default: 10,100. Sections other than build use the first
  --modules N          Default: ${STANDARD_SIZE.modules}
  --runs N             For network, build, install, startup and render. Default: 3, but 1 above 20 environments. r10k runs once
  --everything         Run r10k above 20 environments too. At 100 that takes half an hour
  --large-mib N        The file of the memory section. Default: 1024
  --json               Print the figures as JSON

It works below TMPDIR, where it needs 10 GB. TMPDIR=/dev/shm leaves the disk out of the figures.`;

export function wholeNumber(flag, text, least = 1) {
  if (/^\d{1,6}$/.test(text) && Number(text) >= least) return Number(text);
  throw new Error(`--${flag} needs a whole number of at least ${least}, not "${text}".`);
}

function choices(flag, text, known) {
  const chosen = text?.split(',') ?? known;
  const unknown = chosen.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`--${flag} has no "${unknown}".`);
  return known.filter((name) => chosen.includes(name));
}

function read(args) {
  const [string, boolean] = [{ type: 'string' }, { type: 'boolean', default: false }];
  const { values } = parseArgs({
    args,
    options: {
      sections: string,
      transports: string,
      pipelines: string,
      environments: { ...string, default: '10,100' },
      modules: { ...string, default: String(STANDARD_SIZE.modules) },
      runs: string,
      everything: boolean,
      'large-mib': { ...string, default: '1024' },
      json: boolean,
      help: boolean,
    },
  });
  if (values.help) return void console.log(USAGE);
  const modules = wholeNumber('modules', values.modules, USED_MODULES.length);
  return {
    sections: choices('sections', values.sections, SECTIONS),
    transports: choices('transports', values.transports, Object.keys(TRANSPORTS)),
    pipelines: choices('pipelines', values.pipelines, Object.keys(PIPELINES)),
    environments: [
      ...new Set(values.environments.split(',').map((text) => wholeNumber('environments', text))),
    ],
    modules,
    runs: values.runs === undefined ? undefined : wholeNumber('runs', values.runs),
    everything: values.everything,
    largeMiB: wholeNumber('large-mib', values['large-mib']),
    json: values.json,
  };
}

/** Undefined when there is nothing to run: the usage has been printed. */
export function parseOptions(args) {
  try {
    return read(args);
  } catch (error) {
    say(`${error.message}\n\n${USAGE}`);
    process.exitCode = 2;
    return undefined;
  }
}
