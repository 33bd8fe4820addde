import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, symlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import fc from 'fast-check';
import { isInnerPath } from '../../../src/format/names.js';
import { expandBraces } from '../../../src/hiera/pattern.js';
import { packagedFiles } from '../../../src/hieracrypt/access.js';
import { RECIPIENT, accessOf, emptyFiles, version5 } from '../../hiera/support.js';
import { writeFiles } from '../../support/scratch.js';
import {
  altered,
  awkwardText,
  bytesOf,
  joined,
  mostly,
  pick,
  weighted,
  written,
} from '../generators/common.js';
import { mangled, yamlOf } from '../generators/yaml.js';
import { type Target, attempt } from '../target.js';

const DATA = emptyFiles(
  ...['', 'data/', 'data/a/', 'data/b/', 'data/a/b/', 'data/.h/', 'data/[a]/'].flatMap((directory) =>
    ['a.yaml', 'b.yaml', 'é.yaml', '.yaml', '-'].map((file) => directory + file),
  ),
);
const LINKS = { 'data/link': '-> b', 'data/link.yaml': '-> b/a.yaml' };

const variable = mostly(
  pick(
    "role ::role facts.role facts.os.name ::os.'x.y' facts.list.1 absent trusted.hostname environment item item.1 ",
  ),
  fc.oneof(
    pick(
      'facts list.-1 role.x __proto__ facts.constructor a::b module_name settings::confdir alias(x) a..b "',
    ),
    awkwardText,
  ),
  15,
);
const hole = written`%{${variable}}`;
const plainPiece = pick('a a b b link é .yaml .yaml .h - .');
const wildPiece = pick(
  '* * * ** ? [a-b] [!a] [^b] [b-a] [a-] [] [!] [\\]a] [ ] \\a \\[ \\ {a,b} {,a/} {a,{b,*}} { } ,',
);
const pathOf = (piece: fc.Arbitrary<string>) => joined(joined(piece, 2, '', 1), 3, '/', 1);
const start = mostly(fc.constant(''), pick('./ ../ data/'), 3);
const path = written`${start}${pathOf(weighted([12, plainPiece], [10, hole], [1, pick('.. / %{ }')]))}${pick('.yaml .yaml ')}`;
const glob = written`${start}${pathOf(weighted([2, plainPiece], [2, hole], [4, wildPiece]))}`;
const datadir = mostly(
  pick('data data . . ./data/a/ data/%{role} data/b/..'),
  fc.oneof(
    path,
    pick(
      '/etc/puppet/environments/%{environment}/data %{settings::codedir}/environments/production/data /srv',
    ),
  ),
  5,
);
const some = <T>(item: fc.Arbitrary<T>) => fc.array(item, { minLength: 1, maxLength: 3 });

const level = fc
  .tuple(
    fc.record({ name: mostly(pick('level'), awkwardText), datadir }, { requiredKeys: ['name'] }),
    fc.oneof(
      fc.record({ path }),
      fc.record({ paths: some(path), hiera3_backend: pick('yaml json') }, { requiredKeys: ['paths'] }),
      fc.record({ globs: some(glob) }),
      fc.record({ mapped_paths: fc.tuple(pick('facts.list os role count'), pick('item role'), path) }),
    ),
  )
  .map(([named, location]) => ({ ...named, ...location }));
const configs = mostly<unknown>(
  fc.record({ version: fc.constant(5), defaults: fc.record({ datadir }), hierarchy: some(level) }),
  fc.record({
    ':backends': some(pick('yaml json')),
    ':yaml': fc.record({ ':datadir': datadir }),
    ':hierarchy': some(path),
  }),
  4,
);

const word = mostly(pick('a a b link '), fc.oneof(awkwardText, pick('a/b {a,b} ? [a] a,b .. .')), 8);
const inputs = fc.record({
  file: mangled(yamlOf(mostly(configs, altered(configs), 4))),
  facts: fc.record({
    clientcert: pick('a b.a'),
    role: word,
    count: fc.nat(1),
    os: fc.record({ name: word, 'x.y': word }),
    list: some(word),
  }),
  manifest: joined(
    pick('$role = $absent [ ] , { } | ( ) class node a " \' ${ / /* */ # \n @(E) E \\'),
    8,
    ' ',
  ),
  links: mostly(fc.constant(false), fc.constant(true), 4),
  /** For Ruby, which is shown no path that leaves the folder. */
  glob: written`./data/${pathOf(weighted([1, plainPiece], [2, wildPiece]))}`,
});

type Input = typeof inputs extends fc.Arbitrary<infer T> ? T : never;

const RUBY =
  'puts JSON.generate(JSON.parse($stdin.read).map { |glob| Dir.glob(glob).select { |path| File.file?(path) } })';

/** After `**`, Ruby overlooks some files that a name with a leading dot, or nested braces, plainly match. We give them. */
const OVERLOOKED = /\*\*.*(\/\.\/|\/\.[^/]*\{[^}]*\/|\{[^}]*\{)/;

/** Undefined for a glob that HieraCrypt refuses. */
async function ourFiles(pattern: string) {
  const hierarchy = version5({ datadir: '.', glob: pattern }, { datadir: 'data' });
  const access = await attempt(() => accessOf({ ...DATA, ...LINKS, 'hiera.yaml': hierarchy }));
  return access && !expandBraces(pattern).some((plain) => /\.\\?\./.test(plain))
    ? access.tree.glob(pattern)
    : undefined;
}

export default {
  round: 1000,
  inputs,

  async check({ file, facts, manifest, links }) {
    const node = `${RECIPIENT}\n${JSON.stringify(facts)}`;
    const own = { 'hiera.yaml': bytesOf(file), 'hieracrypt/nodes/node': node, 'manifests/site.pp': manifest };
    const access = await attempt(() => accessOf({ ...DATA, ...(links && LINKS), ...own }));
    if (access === undefined) return false;
    const [grant] = access.grants;
    for (const { path, source } of grant.files) {
      assert(
        isInnerPath(path) && access.tree.typeOf(source) === 'file',
        `${path} is no file of the environment`,
      );
      assert(
        access.withheld.has(source) || source === 'hiera.yaml',
        `Hiera reads ${source}, which is in clear`,
      );
    }
    assert(packagedFiles(access, grant).every(({ source }) => !source.startsWith('hieracrypt/')));
    return true;
  },

  async secondOpinion(accepted, folder) {
    const cwd = join(folder, 'environment');
    if (!existsSync(cwd)) {
      writeFiles(cwd, DATA);
      for (const [link, target] of Object.entries(LINKS)) symlinkSync(target.slice(3), join(cwd, link));
    }
    const asked = [];
    for (const input of accepted) {
      const ours = await ourFiles(input.glob);
      if (ours !== undefined && !OVERLOOKED.test(input.glob)) asked.push({ input, ours });
    }
    const options = {
      cwd,
      input: JSON.stringify(asked.map(({ input }) => input.glob)),
      env: { ...process.env, LC_ALL: 'C.UTF-8' },
    };
    const answers: string[][] = JSON.parse(
      String(execFileSync('ruby', ['--disable-gems', '-rjson', '-e', RUBY], options)),
    );
    const listed = (paths: string[]) => [...new Set(paths.map(posix.normalize))].sort().join(' ');
    return asked.flatMap(({ input, ours }, n) =>
      listed(ours) === listed(answers[n])
        ? []
        : [
            {
              input,
              fault: `for ${input.glob} Ruby finds [${listed(answers[n])}], and we [${listed(ours)}]`,
            },
          ],
    );
  },
} satisfies Target<Input>;
