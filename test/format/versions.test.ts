// The promise that opens docs/format.md, for every JSON document in the store.
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { RefusedError } from '../../src/basics/errors.js';
import { decodeIndex } from '../../src/format/artifact-index.js';
import { parseBootstrapRecord, parseRecordFile } from '../../src/format/bootstrap-record.js';
import { parseEnvelope, parseSignersFile } from '../../src/format/envelope.js';
import { parseNodeReport } from '../../src/format/node-report.js';
import { parseSignersList } from '../../src/format/signers-list.js';
import { parseStatement } from '../../src/format/statement.js';
import { NewerFormatError } from '../../src/format/versioned.js';
import { parsePackageRecord } from '../../src/hieracrypt/package-content.js';
import { reportOf } from '../fleet/support.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { RELEASE, listOf, recordOf, signingKey, statementOf, unsigned } from '../support/signed.js';
import { environmentsSaying } from '../support/site.js';

const text = unsigned({});
const candidate = { release: RELEASE, percent: 5, where: [{ fact: 'role', value: 'web' }] };
const { index } = makeArtifact(environmentsSaying({ master: 'one' }));
const fromBytes = (parse: (bytes: Buffer) => unknown) => (json: string) => parse(Buffer.from(json));

/** The keys of these objects are names that the writer chooses. */
const MAPS = ['runtimes', 'facts'];

function withUnknownKeys(document: object) {
  return JSON.stringify(document, (key, value) =>
    value?.constructor?.name === 'Object' && !MAPS.includes(key) ? { ...value, later: [1] } : value,
  );
}

describe.each<[string, (json: string) => unknown, object]>([
  ['the statement', parseStatement, statementOf(5, { candidate })],
  ['the signers list', parseSignersList, listOf(5, [await signingKey('Listed')])],
  ['the record of bootstrap files', parseBootstrapRecord, recordOf(5)],
  ['the index', (json) => decodeIndex(gzipSync(json)), index],
  ['the report', fromBytes(parseNodeReport), reportOf('web1', RELEASE.version, sha256('statement'))],
  ['the HieraCrypt package', fromBytes(parsePackageRecord), { format: 1, environment: 'master', facts: [] }],
  ['a channel', (json) => parseEnvelope(json, 'a channel'), { format: 1, statement: text, signers: text }],
  [
    'the signers list',
    fromBytes((bytes) => ({ format: 1, signers: parseSignersFile(bytes) })),
    { format: 1, signers: text },
  ],
  [
    'the record of bootstrap files',
    fromBytes((bytes) => ({ format: 1, record: parseRecordFile(bytes) })),
    { format: 1, record: text },
  ],
])('%s (%#)', (name, parse, document) => {
  test('is read without the keys that we do not know, at any depth', () => {
    expect(withUnknownKeys(document)).toContain('"later"');
    expect(parse(withUnknownKeys(document))).toEqual(document);
  });

  test('of a newer format is refused by name, whatever else it holds', () => {
    // That file's later formats keep older workstations out.
    const known = 'signers' in document && !('statement' in document) ? 3 : 1;
    const format = known + 1;
    for (const newer of [{ ...document, format }, { format }]) {
      const read = () => parse(JSON.stringify(newer));
      expect(read).toThrow(NewerFormatError);
      expect(read).toThrow(`Cannot read ${name}: it has format ${format}, and this Pupistry knows ${known}.`);
    }
  });

  test('that is damaged is refused, and not taken for a newer one', () => {
    const wrong = [undefined, 0, '2'].map((format) => JSON.stringify({ ...document, format }));
    for (const json of [...wrong, JSON.stringify(document).slice(0, -1), '{"format":1}', 'null', '']) {
      expect(() => parse(json)).toThrow(RefusedError);
      expect(() => parse(json)).not.toThrow(NewerFormatError);
    }
  });
});
