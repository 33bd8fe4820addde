// The flags with which this machine starts its daemon: in its service files, and on a daemon that is running.
import { readFile, readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { settingsSearchPath } from '../settings/load.js';

/** In systemd's order: the first has the last word. */
const UNIT_DIRECTORIES = ['/etc', '/run', '/usr/local/lib', '/usr/lib', '/lib'].map(
  (top) => `${top}/systemd/system`,
);
const UNIT = 'pupistry.service';
/** FreeBSD's and OpenBSD's, in the order in which they are read. */
const RC_FILES = ['/etc/rc.conf', '/etc/rc.conf.local', '/etc/rc.conf.d/pupistry'];
const SCRIPTS = ['/usr/local/etc/rc.d/pupistry', '/etc/rc.d/pupistry', '/etc/init.d/pupistry'];

export interface DaemonStart {
  /** Where the words are, for a message. */
  source: string;
  words: string[];
}

/** Leaves out a daemon that has another settings file. */
export async function findDaemonStarts(settingsFile: string, root = '/'): Promise<DaemonStart[]> {
  const isOurs = ({ words }: DaemonStart, otherwise: boolean): boolean => {
    const named = /(?:^| )--config[ =](\S+)/.exec(words.join(' '))?.[1];
    if (named === undefined) return otherwise;
    // The directory that it starts in is not known.
    return named.startsWith('/')
      ? resolve(named) === settingsFile
      : settingsFile.endsWith(resolve('/', named));
  };
  const services = [...(await fromSystemd(root)), ...(await fromRc(root))];
  const isUsual = settingsSearchPath().includes(settingsFile);
  return [
    ...services.filter((start) => isOurs(start, true)),
    ...(await fromProcesses(root)).filter((start) => isOurs(start, isUsual)),
  ];
}

async function fromSystemd(root: string): Promise<DaemonStart[]> {
  const variables: Record<string, string | undefined> = {};
  const variableFiles: string[] = [];
  let start: { source: string; command: string } | undefined;
  for (const source of await unitFiles(root)) {
    for (const line of linesOf(await read(root, source))) {
      const [, key, value = ''] = /^\s*(\w+)\s*=\s*(.*?)\s*$/.exec(line) ?? [];
      if (key === 'ExecStart') start = { source, command: value };
      if (key === 'EnvironmentFile') variableFiles.push(value.replace(/^-/, ''));
      if (key !== 'Environment') continue;
      for (const [pair] of value.matchAll(/(?:"[^"]*"|'[^']*'|\S)+/g))
        Object.assign(variables, parseEnv(pair.replace(/["']/g, '')));
    }
  }
  if (start === undefined) return [];
  for (const file of variableFiles) Object.assign(variables, parseEnv(await read(root, file)));
  const command = start.command.replace(/\$\{?(\w+)\}?/g, (_, name: string) => variables[name] ?? '');
  const source = command === start.command ? start.source : `${start.source}, with its variables`;
  return [{ source, words: wordsOf(command) }];
}

/** The unit, and then its drop-ins. */
async function unitFiles(root: string): Promise<string[]> {
  let unit: string | undefined;
  const dropIns = new Map<string, string>();
  for (const directory of UNIT_DIRECTORIES.toReversed()) {
    if ((await list(root, directory)).includes(UNIT)) unit = join(directory, UNIT);
    for (const name of await list(root, join(directory, `${UNIT}.d`)))
      if (name.endsWith('.conf')) dropIns.set(name, join(directory, `${UNIT}.d`, name));
  }
  const names = [...dropIns.keys()].sort();
  return unit === undefined ? [] : [unit, ...names.flatMap((name) => dropIns.get(name) ?? [])];
}

async function fromRc(root: string): Promise<DaemonStart[]> {
  let configured: DaemonStart | undefined;
  for (const source of RC_FILES) {
    const variables = parseEnv(await read(root, source)) as Record<string, string | undefined>;
    const flags = variables.pupistry_args ?? variables.pupistry_flags;
    if (flags !== undefined) configured = { source, words: wordsOf(flags) };
  }
  const starts: DaemonStart[] = [];
  for (const source of SCRIPTS) {
    const lines = linesOf(await read(root, source)).filter((line) => line.includes('--daemon'));
    if (lines.length > 0) starts.push({ source, words: lines.flatMap(wordsOf) });
  }
  return configured === undefined ? starts : [...starts, configured];
}

/** Whatever supervises it. Only Linux has /proc. */
async function fromProcesses(root: string): Promise<DaemonStart[]> {
  const starts: DaemonStart[] = [];
  for (const pid of (await list(root, '/proc')).filter((name) => /^\d+$/.test(name))) {
    const words = (await read(root, `/proc/${pid}/cmdline`)).split('\0');
    if (words.includes('apply') && words.includes('--daemon') && !words[1]?.endsWith('daemon-worker.js'))
      starts.push({ source: `the command line of process ${pid}`, words });
  }
  return starts;
}

function linesOf(text: string): string[] {
  return text
    .replace(/^\s*[#;].*$/gm, '')
    .replace(/\\\r?\n/g, ' ')
    .split(/\r?\n/);
}

function wordsOf(command: string): string[] {
  return command.split(/[\s"']+/).filter((word) => word !== '');
}

/** Most of these places exist on one system only. */
function read(root: string, path: string): Promise<string> {
  return readFile(join(root, path), 'utf8').catch(() => '');
}

function list(root: string, path: string): Promise<string[]> {
  return readdir(join(root, path)).catch(() => []);
}
