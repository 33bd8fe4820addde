// The files of values that users write: facts files, inventories and settings.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { UsageError } from '../../../src/basics/errors.js';
import { createLogger } from '../../../src/basics/log.js';
import { parseInventory } from '../../../src/deploy/inventory.js';
import { DEEPEST_FACT, factsToJson } from '../../../src/facts/facts.js';
import { parseFactsFile } from '../../../src/facts/file.js';
import { parseSettings } from '../../../src/settings/parse.js';
import {
  altered,
  awkwardText,
  bytesOf,
  joined,
  mostly,
  pick,
  utf8,
  weighted,
  written,
} from '../generators/common.js';
import { depthOf, facts } from '../generators/facts.js';
import { mangled, yamlOf } from '../generators/yaml.js';
import { type Target, attempt, checkMessage } from '../target.js';

interface Input {
  name: string;
  file: string;
  /** It is made of pieces that cannot run anything, so a shell may be given it. */
  forShell?: boolean;
}

const SECRET = 'QQQSECRETQQQ';

const letters = fc.constantFrom(
  'a',
  'é',
  ' ',
  '\\',
  '\\\\',
  '\\\n',
  '\\$',
  '$',
  '~',
  ':',
  '=',
  '#',
  '*',
  '!',
  '%',
  '}',
  '[',
  '\t',
);
const shellWord = joined(
  fc.oneof(
    pick('a 1 é \\a \\\\ \\" \\\' \\\n ~ : = # * ! $ ] } ,'),
    written`'${joined(
      fc.oneof(letters, pick('" \n')).filter((text) => text !== "'"),
      3,
    )}'`,
    written`"${joined(
      fc.oneof(
        letters.filter((text) => text !== '\\'),
        pick('\' \\" \\a \n'),
      ),
      3,
    )}"`,
  ),
  3,
);
const shellLine = written`${fc.constantFrom('export ', 'export\t', '')}FACTER_${pick('a b __proto__')}=${shellWord}${fc.constantFrom('', '', ' ', ' # note')}`;
const shellFile = joined(shellLine, 3, '\n', 1);

const settings = fc.record({
  general: fc.record({
    store_path: pick('store ~/store'),
    gpg_disable: fc.constantFrom(false, 'no', 'true'),
    trusted_keys: fc.constant(['A'.repeat(40), 'key.asc']),
  }),
  build: fc.record({
    puppetcode: pick('repo'),
    access_key_id: pick('id'),
    secret_access_key: pick(SECRET),
    forge_url: pick('https://forge.example.com'),
  }),
  agent: fc.record({ daemon_frequency: fc.constantFrom(60, '5m'), environment: pick('master'), facts }),
});

const hostSettings = {
  environment: pick('master dev'),
  user: pick('root admin'),
  port: fc.constantFrom(22, '2222'),
  sudo: fc.constantFrom(true, 'no'),
  facts,
  facts_files: fc.constantFrom('a.yaml', ['a.yaml', 'b.json']),
  puppet: pick('puppet /opt/puppet'),
  work_dir: pick('/var/tmp'),
};
const group = fc.record(hostSettings, { requiredKeys: [] });
const host = fc.record(
  { ...hostSettings, address: pick('192.0.2.1 ::1 a.example.com'), groups: fc.constant(['web']) },
  { requiredKeys: [] },
);
const hostName = mostly(pick('web1 web2 db.example.com'), awkwardText);
const inventories = fc.record({
  defaults: group,
  groups: fc.record({ web: group }),
  hosts: mostly<unknown>(
    fc.dictionary(hostName, host, { minKeys: 1, maxKeys: 2 }),
    fc.array(hostName, { maxLength: 2 }),
  ),
});

const named = (name: string, files: fc.Arbitrary<string>) => files.map((file) => ({ name, file }));

function checkSettings({ file }: Input) {
  const log = { ...createLogger({ write: () => undefined }), warn: (text: string) => checkMessage(text) };
  const { agent } = parseSettings(bytesOf(file), '/settings.yaml', log);
  assert(depthOf(agent.facts) <= 33 && agent.daemon_frequency > 0);
  return true;
}

function checkInventory({ file, name }: Input) {
  const { defaults, groups, hosts } = parseInventory(bytesOf(file), name);
  for (const [hostName, { address, groups: own = [] }] of hosts) {
    // These become arguments of ssh.
    for (const word of [hostName, address ?? hostName]) assert.match(word, /^[\w:][\w.:%-]*$/);
    assert(own.every((groupName) => groups.has(groupName)));
  }
  for (const { user = 'root', port = 22, work_dir = '/' } of [
    defaults,
    ...groups.values(),
    ...hosts.values(),
  ])
    assert(/^\w[\w.@-]*$/.test(user) && port > 0 && port < 65_536 && /^\/[^\s'"$`]*$/.test(work_dir));
  return true;
}

function checkFacts({ file, name }: Input) {
  const found = parseFactsFile(bytesOf(file), name);
  assert(depthOf(found) <= DEEPEST_FACT + 1);
  // Under a name of its own, so that it is not unwrapped a second time.
  const json = factsToJson({ found });
  if (depthOf(found) < DEEPEST_FACT)
    assert.equal(factsToJson(parseFactsFile(Buffer.from(json), 'again.json')), json);
  if (
    name.endsWith('.json') &&
    file.startsWith('{') &&
    !/"values"|null|-0|\d[eE]\+?\d{3}|\d{300}|^\xef|\0/.test(file)
  )
    assert.deepEqual(
      JSON.parse(json).found,
      JSON.parse(bytesOf(file).toString()),
      'JSON.parse reads it otherwise',
    );
  return true;
}

export default {
  round: 1000,
  inputs: weighted<Input>(
    [
      4,
      named(
        'facts.yaml',
        mangled(yamlOf(mostly<unknown>(facts, fc.record({ name: pick('web1'), values: facts })))),
      ),
    ],
    [2, named('facts.json', mangled(facts.map((value) => JSON.stringify(value))))],
    [1, named('facts.sh', mangled(shellFile))],
    [1, shellFile.map((file) => ({ name: 'facts.sh', file: utf8(file), forShell: true }))],
    [2, named('hosts.yaml', mangled(yamlOf(altered(inventories, 1))))],
    [1, named('/settings.yaml', mangled(yamlOf(altered(settings))))],
  ),

  async check(input) {
    const check = { '/settings.yaml': checkSettings, 'hosts.yaml': checkInventory }[input.name] ?? checkFacts;
    return (await attempt(() => check(input), UsageError, new RegExp(`^${input.name}[: ]`))) ?? false;
  },

  async secondOpinion(accepted, folder) {
    const asked = accepted.filter(({ forShell }) => forShell);
    const names = ['a', 'b', '__proto__'];
    const variables = names.map((name) => `FACTER_${name}`);
    const show = `printf '%s\\0' ${variables.map((variable) => `"\${${variable}-unset}"`).join(' ')}`;
    const script = asked.map(({ file }) => `unset ${variables.join(' ')}\n${file}\n\n${show}\n`).join('');
    const values = String(
      execFileSync('/bin/sh', { input: bytesOf(script), cwd: folder, env: { PATH: folder } }),
    ).split('\0');
    return asked.flatMap((input) => {
      const found = parseFactsFile(bytesOf(input.file), input.name);
      const [ours, theirs] = [
        names.map((name) => (Object.hasOwn(found, name) ? found[name] : 'unset')),
        values.splice(0, names.length),
      ];
      return isDeepStrictEqual(ours, theirs)
        ? []
        : [{ input, fault: `sh gives ${JSON.stringify(theirs)}, and we ${JSON.stringify(ours)}` }];
    });
  },
} satisfies Target<Input>;
