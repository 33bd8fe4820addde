import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { RefusedError } from '../../../src/basics/errors.js';
import {
  type ArtifactIndex,
  decodeIndex,
  encodeIndexMembers,
  versionOf,
} from '../../../src/format/artifact-index.js';
import * as layouts from '../../../src/format/environment-layout.js';
import { isInnerPath } from '../../../src/format/names.js';
import {
  type Edit,
  altered,
  awkwardText,
  bytesOf,
  damaged,
  edited,
  hex,
  joined,
  mostly,
  pick,
  rareEdits,
  utf8,
} from '../generators/common.js';
import { type Target, attempt } from '../target.js';

const modules = fc.array(
  fc.record({
    name: mostly(pick('stdlib apt'), awkwardText, 3),
    path: joined(pick('modules site a b a-b a.b c d'), 3, '/', 1),
    type: pick('git forge tarball svn local'),
  }),
  { maxLength: 4 },
);
const environments = fc.uniqueArray(
  fc.record({
    name: pick('master dev d __proto__'),
    linked: fc.boolean(),
    encrypted: fc.boolean(),
    taken: fc.nat(15),
  }),
  { maxLength: 3, selector: ({ name }) => name },
);

const sound = fc.tuple(modules, environments, hex(64)).map(([declared, named, digest]) => {
  const parts: object[] = [];
  const part = (kind: string, root: string) =>
    parts.push({ kind, root, offset: parts.length * 9, length: 9, sha256: digest, size: 512, digest }) - 1;
  part('frame', 'puppetcode');
  const listed = declared.map((module, n) => ({
    ...module,
    part: module.type === 'local' ? null : part('module', `puppetcode/shared-modules/m${n}`),
    ...{ source: 'url', ref: 'v1', resolved: null },
  }));
  const placed = named.map(({ name, linked, encrypted, taken }) => ({
    ...{ name, branch: name, source: 'url', commit: 'abc' },
    control: part('control', `puppetcode/${name}`),
    links: linked ? part('links', `puppetcode/${name}`) : null,
    modules: [...listed.keys()].filter((n) => (taken >> n) & 1),
    ...(encrypted && {
      packages: ['web1.tar.gz.enc', '@db.tar.gz.age'].map((file) =>
        part('package', `puppetcode/${name}/hieracrypt/encrypted/${file}`),
      ),
    }),
  }));
  return { format: 1, version: '', parts, modules: listed, environments: placed };
});

/** With the version made after the changes, or none would get past it. */
const sealed = altered(sound).map((index) => {
  try {
    return utf8(JSON.stringify({ ...(index as object), version: versionOf(index as ArtifactIndex) }));
  } catch {
    return utf8(JSON.stringify(index));
  }
});

function checkLayout(layout: layouts.EnvironmentLayout) {
  const [control, ...placed] = layouts.placements(layout);
  assert.deepEqual([control.part.kind, control.part.root], ['control', `puppetcode/${layout.name}`]);
  for (const { path, part } of placed) {
    assert(isInnerPath(path) && isInnerPath(part.root) && part.kind === 'module');
    assert.equal(
      placed.filter((other) => `${other.path}/`.startsWith(`${path}/`)).length,
      1,
      'modules overlap',
    );
  }
  assert.equal(layouts.placedPackages(layout).length, layout.packages?.length ?? 0);
  assert.match(layouts.environmentDigest(layout), /^[0-9a-f]{64}$/);
}

export default {
  round: 1000,
  inputs: fc.record({ json: mostly(sealed, damaged(sealed), 6), edits: rareEdits(10) }),

  async check({ json, edits }) {
    const index = await attempt(
      () => decodeIndex(edited(gzipSync(bytesOf(json), { level: 1 }), edits)),
      RefusedError,
    );
    if (index === undefined) return false;
    index.parts.reduce((end, { offset, length }) => (assert.equal(offset, end), end + length), 0);
    for (const layout of layouts.environmentLayouts(index)) {
      checkLayout(layout);
      assert.deepEqual(layouts.findEnvironment(index, layout.name), layout);
    }
    assert.deepEqual(decodeIndex(Buffer.concat(encodeIndexMembers(index))), index);
    return true;
  },
} satisfies Target<{ json: string; edits: Edit[] }>;
