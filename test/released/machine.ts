// A workstation or node on which any release can be run.
import { execFileSync, spawn } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { scratch } from '../support/scratch.js';

export type Sections = Record<string, Record<string, unknown>>;

export type Machine = ReturnType<typeof machine>;

/** `program` is a bin/run.js or an agent.mjs. The folder is the machine's home, and holds its settings.yaml. */
export function machine(folder: string, program: string, env: Record<string, string> = {}) {
  const at = (...path: string[]) => join(folder, ...path);

  function start(args: string[], cwd = folder) {
    const child = spawn(process.execPath, [self.program, '--config', at('settings.yaml'), ...args], {
      cwd,
      // Loading more certificates would slow each of hundreds of starts.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, HOME: folder, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const output = { stdout: '', stderr: '' };
    child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
    const finished = new Promise<typeof output & { code: number | null }>((resolve, reject) => {
      child.on('error', reject).on('close', (code) => resolve({ code, ...output }));
    });
    return { child, output, finished };
  }

  const self = {
    /** Assign another to upgrade the machine in place. */
    program,
    at,
    start,
    run: (...args: string[]) => start(args).finished,
    read: (...path: string[]) => readFileSync(at(...path), 'utf8'),

    /** Runs a command that must succeed, and returns what it prints with --json. */
    async json(...args: string[]) {
      const { code, stdout, stderr } = await self.run(...args, '--json');
      if (code !== 0) throw new Error(`${self.program} ${args.join(' ')} exited ${code}:\n${stderr}`);
      return JSON.parse(stdout);
    },

    /** Changes these settings, and keeps the rest. */
    set(changes: Sections) {
      const settings = parse(readFileSync(at('settings.yaml'), { encoding: 'utf8', flag: 'a+' })) ?? {};
      for (const [name, values] of Object.entries(changes)) settings[name] = { ...settings[name], ...values };
      writeFileSync(at('settings.yaml'), stringify(settings));
      return self;
    },

    /** The releases that the stand-in Puppet has been given, in order. */
    applied: () =>
      readFileSync(at('applied'), { encoding: 'utf8', flag: 'a+' }).match(/(?<=release )\w+/g) ?? [],
  };
  mkdirSync(folder, { recursive: true });
  return self;
}

function pathWithPuppet(script: string) {
  const folder = scratch();
  writeFileSync(join(folder, 'puppet'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return `${folder}:${process.env.PATH}`;
}

/** A PATH whose Puppet is the real one, with its own files in the machine's home. */
export function realPuppet() {
  const puppet = execFileSync('sh', ['-c', 'command -v puppet'], { env: process.env, encoding: 'utf8' });
  const own = ['var', 'log', 'run', 'ssl', 'public'].map((name) => `--${name}dir "$HOME/puppet-${name}"`);
  return pathWithPuppet(`[ "$1" = --version ] || set -- "$@" ${own.join(' ')}\nexec '${puppet.trim()}' "$@"`);
}

/**
 * A PATH whose Puppet saves seconds on each run. It notes the "release NAME" in site.pp, and fails if that is "bad".
 * It waits for as long as the machine's home has a file named `wait`.
 */
export function standInPuppet() {
  return pathWithPuppet(`[ "$1" = apply ] || exit 1
for arg; do
  case $before in
    --environmentpath) path=$arg ;; --environment) name=$arg ;;
    --lastrunfile) summary=$arg ;; --lastrunreport) report=$arg ;;
  esac
  before=$arg
done
release=$(grep -o 'release [a-z]*' "$path/$name/manifests/site.pp") || exit 1
echo "$release" >> "$HOME/applied"
while [ -e "$HOME/wait" ]; do sleep 0.05; done
if [ "$release" = 'release bad' ]; then result=failed status=4; else result=changed status=2; fi
printf 'resources:\\n  total: 1\\n  out_of_sync: 1\\n  %s: 1\\n' $result > "$summary"
printf 'resource_statuses:\\n  Notify[it]:\\n    resource: Notify[it]\\n    %s: true\\n' $result > "$report"
exit $status`);
}
