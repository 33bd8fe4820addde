// Every kind of file that users write, in every way that editors, shells and word processors save it.
import { describe, expect, test } from '@jest/globals';
import { PupistryError } from '../../src/basics/errors.js';
import { parseInventory } from '../../src/deploy/inventory.js';
import { parseFactsFile } from '../../src/facts/file.js';
import { parseSettings } from '../../src/settings/parse.js';
import { lookUpAll } from '../connect/support.js';
import { RECIPIENT, accessOf, emptyFiles } from '../hiera/support.js';
import { read } from '../puppetfile/support.js';
import { recordingLogger } from '../support/context.js';

const HIERARCHY = `# Data
version: 5
hierarchy:
  - name: 'Role'
    path: 'roles/%{facts.role}-%{facts.rack}-%{facts.live}.yaml'
  - name: Common
    path: common.yaml
`;
const NODE = `# Web\n${RECIPIENT}\n{\n  "role": "web",\n  "rack": 5,\n  "live": true\n}\n`;

async function filesOfNode(hierarchy: Buffer | string, node: Buffer | string) {
  const data = emptyFiles('data/common.yaml', 'data/roles/web-5-true.yaml');
  const { grants } = await accessOf({ ...data, 'hiera.yaml': hierarchy, 'hieracrypt/nodes/web': node });
  return grants[0].files.map(({ path }) => path);
}

interface Kind {
  clean: string;
  read(bytes: Buffer): unknown;
  /** Part of the clean file's result. */
  gives: unknown;
  /** A fact has the type that it is written with, so there quotes around a number are meant to count. */
  typed?: true;
}

const FACTS = { role: 'web', live: true, os: { major: 5 } };
const KINDS: Record<string, Kind> = {
  'settings.yaml': {
    clean: `# Site\ngeneral:\n  store_path: '/srv/store'\n  gpg_disable: true\nagent:\n  daemon_minimal: false\n  keep_releases: 5\n`,
    read(bytes) {
      const { log, logged } = recordingLogger();
      return { ...parseSettings(bytes, '/settings.yaml', log), warnings: logged() };
    },
    gives: {
      general: { store_path: '/srv/store', gpg_disable: true },
      agent: { keep_releases: 5 },
      warnings: '',
    },
  },
  Puppetfile: {
    clean: `# Modules\nmod 'acme/one', '1.0.0'\nmod 'two',\n  exclude_spec: true,\n  svn: 'url',\n  rev: 5\n`,
    read: async (bytes) => (await read(bytes)).modules.map((module) => ({ ...module, line: 0 })),
    gives: [{ version: '1.0.0' }, { excludeSpec: true, revision: '5' }],
  },
  'hiera.yaml': {
    clean: HIERARCHY,
    read: (bytes) => filesOfNode(bytes, NODE),
    gives: ['data/roles/web-5-true.yaml', 'data/common.yaml'],
  },
  'a node file': {
    clean: NODE,
    read: (bytes) => filesOfNode(HIERARCHY, bytes),
    gives: ['data/roles/web-5-true.yaml', 'data/common.yaml'],
  },
  'an inventory': {
    clean: `# Hosts\nhosts:\n  web1:\n    user: 'admin'\n    port: 5\n    sudo: true\n    facts:\n      role: 'web'\n      spare: false\n`,
    read: (bytes) => [...parseInventory(bytes, 'hosts.yaml').hosts],
    gives: [['web1', { user: 'admin', port: 5, sudo: true, facts: { role: 'web', spare: false } }]],
  },
  'facts in YAML': {
    clean: `# Web\nrole: 'web'\nlive: true\nos:\n  major: 5\n`,
    read: (bytes) => parseFactsFile(bytes, 'facts.yaml'),
    gives: FACTS,
    typed: true,
  },
  'facts in JSON': {
    clean: `${JSON.stringify(FACTS, null, 2)}\n`,
    read: (bytes) => parseFactsFile(bytes, 'facts.json'),
    gives: FACTS,
    typed: true,
  },
  'a Connect file': {
    clean: `# Web\nrole = 'web'\nos = {\n  major: 5, name: 'Debian'\n}\n`,
    read: (bytes) => lookUpAll({ 'data/common.config': bytes }),
    gives: { values: { role: 'web', os: { major: 5 } }, errors: {} },
    typed: true,
  },
  'facts for a shell': {
    clean: `# Web\nexport FACTER_role='web'\n  export FACTER_rack=5\n`,
    read: (bytes) => parseFactsFile(bytes, 'facts.sh'),
    gives: { role: 'web', rack: '5' },
  },
};

const crlf = (text: string) => text.replaceAll('\n', '\r\n');
const utf16 = (text: string) => Buffer.from(crlf(text), 'utf16le');
const curled = (text: string) => text.replace(/'(.*?)'/g, '‘$1’').replace(/"(.*?)"/g, '“$1”');
const NOT_TEXT = /not UTF-8/;
const HARD_SPACE = /non-breaking space/;
const QUOTED_NUMBERS = 'quoted numbers';

/** With no cause, the result must be the clean file's. With one, an error that names it will do as well. */
const WAYS: [name: string, save: (text: string) => string | Buffer, cause?: RegExp][] = [
  ['CRLF', crlf],
  ['CR alone', (text) => text.replaceAll('\n', '\r')],
  ['a byte-order mark', (text) => `\ufeff${crlf(text)}`],
  ['two marks', (text) => `\ufeff\ufeff${text}`],
  ['UTF-16 LE', (text) => utf16(`\ufeff${text}`)],
  ['UTF-16 BE', (text) => utf16(`\ufeff${text}`).swap16()],
  ['UTF-16 LE with no mark', utf16, NOT_TEXT],
  ['UTF-16 BE with no mark', (text) => utf16(text).swap16(), NOT_TEXT],
  ['trailing spaces and tabs', (text) => text.replaceAll('\n', ' \t \n')],
  ['blank lines', (text) => `\n${text.replaceAll('\n', '\n  \n\n')}`],
  ['no last line feed', (text) => text.trimEnd()],
  ['tabs between words', (text) => text.replace(/(?<=[:,]|mod|export) /g, '\t')],
  [QUOTED_NUMBERS, (text) => text.replace(/\b5\b/, '"5"')],
  [
    'yes and no',
    (text) => text.replace('true', 'yes').replace('false', 'No'),
    /yes is not a variable|not valid JSON/,
  ],
  ['tabs to indent', (text) => text.replace(/^ +/gm, (spaces) => '\t'.repeat(spaces.length / 2)), /tab/],
  [
    'non-breaking spaces to indent',
    (text) => text.replace(/^ +/gm, (spaces) => '\u00a0'.repeat(spaces.length)),
    HARD_SPACE,
  ],
  [
    'non-breaking spaces between words',
    (text) => text.replace(/(?<=[:,]|mod|export) /g, '\u00a0'),
    HARD_SPACE,
  ],
  ['non-breaking spaces at line ends', (text) => text.replaceAll('\n', '\u00a0\n'), HARD_SPACE],
  ['one at the very end', (text) => text.replace(/\n$/, '\u00a0\n'), HARD_SPACE],
  ['a zero-width space', (text) => text.replace(/\n$/, '\u200b\n'), /invisible character/],
  ['a mark in the middle', (text) => text.replace(/\n(?=.*\n$)/, '\n\ufeff'), /invisible character/],
  ['typographic quotes', curled, /typographic quote/],
  [
    'the same in Windows-1252',
    (text) => Buffer.from(text.replace(/['"](.*?)['"]/g, '\x93$1\x94'), 'latin1'),
    NOT_TEXT,
  ],
  ['a comment in Latin-1', (text) => Buffer.from(text.replace('# ', '# é '), 'latin1'), NOT_TEXT],
  ['UTF-32', (text) => Buffer.from([...`\ufeff${text}`].join('\0') + '\0', 'utf16le'), NOT_TEXT],
  [
    "UTF-16 added by PowerShell's >>",
    (text) => Buffer.concat([Buffer.from(text), utf16('\n# more\n')]),
    NOT_TEXT,
  ],
];

describe.each(Object.entries(KINDS))('%s', (_, kind) => {
  test('saved cleanly', async () => {
    expect(await kind.read(Buffer.from(kind.clean))).toMatchObject(kind.gives as object[]);
  });

  const ways = WAYS.filter(([name]) => !(kind.typed && name === QUOTED_NUMBERS));
  test.each(ways.map(([name, save, cause]) => ({ name, save, cause })))(
    'with $name',
    async ({ save, cause }) => {
      const clean = await kind.read(Buffer.from(kind.clean));
      let result;
      try {
        result = await kind.read(Buffer.from(save(kind.clean)));
      } catch (error) {
        if (cause === undefined || !(error instanceof PupistryError)) throw error;
        expect(`${error.message}\n${error.advice}`).toMatch(cause);
        return;
      }
      expect(result).toEqual(clean);
    },
  );
});
