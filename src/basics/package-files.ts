import { closeSync, mkdtempSync, openSync, readFileSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The text of package.json. Only the single-file agent has it: see scripts/compile/agent.js. */
declare const BUNDLED_MANIFEST: string | undefined;

/** Set when this is the single-file agent. */
export function singleFile(): { path: string; manifest: string } | undefined {
  if (typeof BUNDLED_MANIFEST === 'undefined') return undefined;
  return { path: fileURLToPath(import.meta.url), manifest: BUNDLED_MANIFEST };
}

/** The path of a file that ships with Pupistry, such as `templates/control-repo`. */
export function packageFile(relativePath: string): string {
  const single = singleFile();
  if (single === undefined) return fileURLToPath(new URL(`../../${relativePath}`, import.meta.url));
  if (relativePath === 'bin/daemon-worker.js') return single.path;
  if (relativePath === 'package.json') return temporaryFile(single.manifest);
  throw new Error(`The single-file agent has no ${relativePath}.`);
}

/** Of what is on disk now, which after an upgrade is not what is running. */
export function packageVersion(): string {
  const single = singleFile();
  if (single !== undefined) return agentVersion(single.path) ?? 'unknown';
  return (JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string }).version;
}

/** The version that a single-file agent gives on its first line. */
function agentVersion(file: string): string | undefined {
  const start = Buffer.alloc(100);
  const descriptor = openSync(file, 'r');
  try {
    readSync(descriptor, start);
  } finally {
    closeSync(descriptor);
  }
  return /^\/\/ pupistry ([\w.+-]+)\n/.exec(start.toString())?.[1];
}

function temporaryFile(content: string): string {
  const directory = mkdtempSync(join(tmpdir(), 'pupistry-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  writeFileSync(join(directory, 'file'), content);
  return join(directory, 'file');
}
