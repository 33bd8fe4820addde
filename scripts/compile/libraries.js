// The libraries that are compiled in: their licences, and a CycloneDX list of them.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../lib/run.js';

const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8').trim();

/** Undefined for a file of our own. */
export function libraryFolder(path) {
  return /^(.*node_modules\/(@[^/]+\/)?[^/]+)\//.exec(path)?.[1];
}

function purlOf({ name, version }) {
  return `pkg:npm/${name.replace('@', '%40')}@${encodeURIComponent(version)}`;
}

/** By purl, each once, however many copies npm installed. */
function librariesOf(chunks) {
  const folders = new Set(
    chunks.flatMap(({ inputs }) => inputs.flatMap((path) => libraryFolder(path) ?? [])),
  );
  const libraries = [...folders]
    .sort()
    .map((folder) => ({ ...JSON.parse(read(folder, 'package.json')), folder }));
  return new Map(libraries.map((library) => [purlOf(library), library]).sort(([a], [b]) => (a < b ? -1 : 1)));
}

export function describeLicences(chunks) {
  const described = [...librariesOf(chunks).values()].flatMap(({ name, version, license, folder }) => [
    `==== ${name} ${version} (${license})`,
    ...readdirSync(join(ROOT, folder))
      .filter((file) => /^(licen[cs]e|notice|copying)/i.test(file))
      .map((file) => read(folder, file)),
  ]);
  return `${['These libraries are compiled into Pupistry.', ...described].join('\n\n')}\n`;
}

function component(type, manifest) {
  const { name, version, license } = manifest;
  if (typeof license !== 'string') throw new Error(`The package.json of ${name} names no licence.`);
  const purl = purlOf(manifest);
  return { type, 'bom-ref': purl, name, version, purl, licenses: [{ expression: license }] };
}

/** It has no time and no serial number, so that the same source gives the same bytes. */
export function billOfMaterials(packageChunks, agentChunks) {
  const inAgent = librariesOf(agentChunks);
  const components = [...librariesOf([...packageChunks, ...agentChunks])].map(([purl, library]) => ({
    ...component('library', library),
    properties: [{ name: 'pupistry:in-agent', value: String(inAgent.has(purl)) }],
  }));
  const metadata = { component: component('application', JSON.parse(read('package.json'))) };
  return `${JSON.stringify({ bomFormat: 'CycloneDX', specVersion: '1.6', version: 1, metadata, components }, null, 2)}\n`;
}
