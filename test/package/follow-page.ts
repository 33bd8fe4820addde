// Follows a page of the manual as a reader would. docs/guides/first-fleet.md tells readers how its blocks are meant.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { expect } from '@jest/globals';
import { parse, parseDocument } from 'yaml';
import { scratch } from '../support/scratch.js';

export const WORKSTATION = 'workstation';
export const SETTINGS = '~/.pupistry/settings.yaml';

const HEADER = /^# (?:On ([\w ]+):? ?)?(\S*)\n/;
const SYSTEM_FOLDER = /(?<=^|[\s'"])\/(?=(etc|var|srv|media)\/)/gm;
const squeezed = (text: string) => text.replace(/ +/g, ' ');

/** As a user fills in a file that exists, or writes a new one. */
function fillIn(file: string, values: object) {
  const document = parseDocument(existsSync(file) ? readFileSync(file, 'utf8') : '');
  (function set(path: string[], value: unknown) {
    if (path.length < 2 && value?.constructor === Object)
      for (const [key, each] of Object.entries(value)) set([...path, key], each);
    else document.setIn(path, value);
  })([], values);
  writeFileSync(file, document.toString(), { mode: 0o600 });
}

interface Options {
  /** The variables of one machine, whose home is a folder of `site`. */
  envOf: (machine: string, site: string) => NodeJS.ProcessEnv;
  /** Laid over each settings file that is written, to keep a machine to the test's own servers and folders. */
  settingsOf?: (machine: string, home: string) => object;
}

/** Machines that are scratch folders. Each is a home, and also holds that machine's /etc, /var, /srv and /media. */
export function newMachines({ envOf, settingsOf = () => ({}) }: Options) {
  const site = scratch();
  const folders = new Map<string, string>();
  const transcript: { machine: string; command: string; output: string }[] = [];
  let fingerprint: string | undefined;

  function home(machine = WORKSTATION) {
    const path = join(site, machine);
    if (!existsSync(path)) {
      for (const folder of ['.pupistry', 'etc/systemd/system', 'media/offline'])
        mkdirSync(join(path, folder), { recursive: true });
      execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(path, 'host-key')]);
    }
    return path;
  }

  const localised = (text: string, machine: string) =>
    text.replace('/etc/pupistry/settings.yaml', SETTINGS).replace(SYSTEM_FOLDER, `${home(machine)}/`);

  function pathOf(file: string, machine = WORKSTATION) {
    const path = localised(file, machine).replace(/^~/, home(machine));
    return resolve(folders.get(machine) ?? home(machine), path);
  }

  /** It must succeed, unless it ends in a comment such as "# exits 4". The machine stays in the folder where it ends. */
  async function run(line: string, machine = WORKSTATION) {
    const script = `trap 'pwd > "$HOME/.pwd"' EXIT\n${localised(line, machine)}`;
    // "fleet --wait" would outlive a test that has failed.
    const child = spawn('timeout', ['500', 'bash', '-e', '-o', 'pipefail', '-c', script], {
      cwd: pathOf('.', machine),
      env: {
        GIT_AUTHOR_NAME: 'Test',
        GIT_COMMITTER_NAME: 'Test',
        EMAIL: 'test@example.com',
        ...envOf(machine, site),
        HOME: home(machine),
      },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
    const [code] = await once(child, 'close');
    if (code !== Number(/# exits (\d)$/.exec(line)?.[1] ?? 0))
      throw new Error(`On ${machine}, this exited ${code}:\n${line}\n${output}`);
    folders.set(machine, readFileSync(join(home(machine), '.pwd'), 'utf8').trim());
    transcript.push({ machine, command: line.replace(/ +# .*/, ''), output });
    if (/keys generate|--fingerprint/.test(line))
      fingerprint ??= /\b[0-9A-F]{4}( {0,2}[0-9A-F]{4}){9}\b/.exec(output)[0].replaceAll(' ', '');
    return output;
  }

  function write(file: string, text: string, machine = WORKSTATION) {
    const path = pathOf(file, machine);
    mkdirSync(dirname(path), { recursive: true });
    const content = text
      .replace('FINGERPRINT', `"${fingerprint}"`)
      // A manifest's paths lead into the folder of whichever node applies it.
      .replace(/(['"])(\/etc\/.*?)\1/g, `"${site}/\${trusted['hostname']}$2"`);
    if (!file.endsWith('.yaml')) return writeFileSync(path, `${content}\n`);
    fillIn(path, parse(localised(content, machine)));
    if (file.endsWith('settings.yaml')) fillIn(path, settingsOf(machine, home(machine)));
  }

  /**
   * Takes each block in order. Its first line may name machines, a file, or both. A block that names a file is written there,
   * each command of an `sh` block is run, and each line of any other must be in what the last commands printed.
   * `before` has what happens outside the page, just before a heading.
   */
  async function follow(page: string, before: Record<string, () => Promise<unknown>> = {}) {
    expect(Object.keys(before).filter((heading) => !page.includes(`# ${heading}\n`))).toEqual([]);
    let lastOutput = '';
    for (const [, heading, language, block] of page.matchAll(/^#+ (.*)|^```(\w*)\n([^]*?)\n```$/gm)) {
      if (heading !== undefined) {
        await before[heading]?.();
        continue;
      }
      const [header = '', names = WORKSTATION, file = ''] = HEADER.exec(block) ?? [];
      const text = block.slice(header.length);
      for (const machine of names.split(' and ')) {
        if (file !== '') write(file, text, machine);
        else if (language === 'sh') {
          lastOutput = '';
          for (const command of text.split(/\n(?! |done)/)) lastOutput += await run(command, machine);
        } else for (const line of text.split('\n')) expect(squeezed(lastOutput)).toContain(squeezed(line));
      }
    }
  }

  /** What a command printed each time that it was run. */
  const printed = (command: string, machine = WORKSTATION) =>
    transcript
      .filter((each) => each.machine === machine && each.command === command)
      .map(({ output }) => output);
  const read = (file: string, machine = WORKSTATION) => readFileSync(pathOf(file, machine), 'utf8');

  return { site, home, run, write, follow, printed, read };
}

/** With the real npm, from the README's "Quick start" to its next heading. */
export async function followQuickStart(clone: string, npmEnv: NodeJS.ProcessEnv) {
  const prefix = scratch();
  const machines = newMachines({
    envOf: () => ({
      ...npmEnv,
      PATH: [join(prefix, 'bin'), process.env.PATH].join(delimiter),
      CLONE: clone,
      npm_config_prefix: prefix,
      npm_config_cache: npmEnv.npm_config_cache ?? join(homedir(), '.npm'),
      npm_config_userconfig: npmEnv.npm_config_userconfig ?? join(homedir(), '.npmrc'),
    }),
  });
  await machines.run('cd "$CLONE"');
  const [section] = /^## Quick start$[^]*?^## /m.exec(readFileSync(join(clone, 'README.md'), 'utf8'));
  await machines.follow(section);
  return machines;
}
