import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../lib/run.js';

/** Undefined for a file of our own. */
export function libraryFolder(path) {
  return /^(.*node_modules\/(@[^/]+\/)?[^/]+)\//.exec(path)?.[1];
}

function describeLibrary(folder) {
  const read = (name) => readFileSync(join(ROOT, folder, name), 'utf8').trim();
  const { name, version, license = 'see below' } = JSON.parse(read('package.json'));
  const texts = readdirSync(join(ROOT, folder)).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
  return [`==== ${name} ${version} (${license})`, ...texts.map(read)].join('\n\n');
}

/** The name, version and licence of each library that one of these files belongs to. */
export function describeLicences(inputs) {
  const folders = new Set(inputs.flatMap((path) => libraryFolder(path) ?? []));
  const libraries = new Set([...folders].map(describeLibrary).sort());
  return `${['These libraries are compiled into Pupistry.', ...libraries].join('\n\n')}\n`;
}
