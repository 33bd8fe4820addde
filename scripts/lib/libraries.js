import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run, say } from './run.js';

function readJson(path) {
  return JSON.parse(readFileSync(join(ROOT, path), 'utf8'));
}

function matchesLockFile() {
  const { packages } = readJson('package-lock.json');
  return Object.keys(packages[''].devDependencies).every((name) => {
    const path = `node_modules/${name}`;
    return (
      existsSync(join(ROOT, path)) && readJson(`${path}/package.json`).version === packages[path].version
    );
  });
}

/** Runs `npm ci`, unless node_modules has what package-lock.json names. */
export function ensureLibraries() {
  if (matchesLockFile()) return;
  say('Installing the libraries of package-lock.json into node_modules/, with npm ci.');
  run('npm', ['ci', '--include=dev', '--no-audit']);
}
