// Real Puppet modules, from Debian's puppet-module-* packages. They are downloaded once, and never installed.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { TOOLS } from '../../scripts/lib/programs.js';
import { ScriptError, say } from '../../scripts/lib/run.js';
import { run } from './measure.js';
import { LINK_MODE, fileOf, filesBelow } from './repository.js';

/** Those that the site's manifests use. */
export const USED_MODULES = ['stdlib', 'concat', 'inifile'];
const UNPACKED = join(TOOLS, 'debian-modules');

export const sha256 = (text) => createHash('sha256').update(text).digest('hex');

async function download() {
  const packages = (await run(['apt-cache', 'search', '--names-only', '^puppet-module-'])).match(/^\S+/gm);
  if (packages === null) throw new ScriptError('apt knows no puppet-module-* package. Run "apt-get update".');
  say(`Downloading ${packages.length} of Debian's Puppet modules into .tools/.`);
  mkdirSync(TOOLS, { recursive: true });
  const cwd = mkdtempSync(`${UNPACKED}-`);
  try {
    await run(['apt-get', 'download', '-qq', ...packages], { cwd });
    for (const file of readdirSync(cwd)) await run(['dpkg', '-x', file, 'root'], { cwd });
    // Another run may have finished first.
    if (!existsSync(UNPACKED)) renameSync(join(cwd, 'root/usr/share/puppet/modules.available'), UNPACKED);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

function foldersByName() {
  const folders = new Map();
  for (const folder of readdirSync(UNPACKED).sort()) {
    const metadata = join(UNPACKED, folder, 'metadata.json');
    const fullName = existsSync(metadata) ? JSON.parse(readFileSync(metadata, 'utf8')).name : folder;
    const name = fullName.split(/[-/]/).pop().toLowerCase();
    if (!folders.has(name)) folders.set(name, join(UNPACKED, folder));
  }
  return folders;
}

const parked = (file, folders) => ({ ...file, path: file.path.replace(folders, 'files/$&') });

/** It shares no manifest or Ruby file with its original. Its plug-ins move to files/, so that Puppet loads each once. */
function renamed(file, original, name) {
  const moved = parked(file, /^lib\//);
  if (file.mode === LINK_MODE || !/\.(pp|rb|json)$/.test(file.path)) return moved;
  const text = Buffer.concat(file.chunks)
    .toString('latin1')
    .replace(new RegExp(`\\b${original}\\b`, 'g'), name);
  const ending = file.path.endsWith('.json') ? '' : `\n# ${name}\n`;
  return fileOf(moved.path, Buffer.from(text + ending, 'latin1'), file.mode);
}

/** The files of one, as Debian ships them. `folder` is such as `saz-ssh`. */
export async function debianModule(folder) {
  if (!existsSync(UNPACKED)) await download();
  return filesBelow(join(UNPACKED, folder));
}

/** The modules that the site uses, then the others in a fixed shuffled order, then renamed copies. */
export async function* debianModules(count) {
  if (!existsSync(UNPACKED)) await download();
  const folders = foldersByName();
  const missing = USED_MODULES.find((name) => !folders.has(name));
  if (missing !== undefined)
    throw new ScriptError(`None of the packages in ${UNPACKED} is the module ${missing}.`);
  const others = [...folders.keys()].filter((name) => !USED_MODULES.includes(name));
  const names = [...USED_MODULES, ...others.sort((one, other) => (sha256(one) < sha256(other) ? -1 : 1))];
  for (let n = 0; n < count; n += 1) {
    const [original, copy] = [names[n % names.length], Math.floor(n / names.length)];
    const name = copy === 0 ? original : `${original}_copy${copy}`;
    // Puppet runs the custom facts of every module, and they probe the host.
    const files = filesBelow(folders.get(original)).map((file) =>
      USED_MODULES.includes(name) ? file : parked(file, /^(lib\/facter|facts\.d)\//),
    );
    yield { name, files: copy === 0 ? files : files.map((file) => renamed(file, original, name)) };
  }
}
