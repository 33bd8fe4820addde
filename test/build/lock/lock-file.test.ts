import { isInRange, isRange } from '../../../src/basics/version-range.js';
import { formatLock, parseLock } from '../../../src/build/lock/lock-file.js';

const COMMIT = `1e${'0'.repeat(38)}`;
const SHA256 = '0'.repeat(64);
const LOCK = `# Written by "pupistry lock". Commit it with the Puppetfile, and do not edit it.
format: 1
dependencies: true
modules:
  __proto__:
    type: git
    source: git@git.example.com:a.git
    declared: "1.10"
    commit: "${COMMIT}"

  lib:
    type: forge
    source: acme-lib
    version: 1.0.0
    sha256: "${SHA256}"
    required_by:
      - __proto__
`;

test.each([
  ['as written', Buffer.from(LOCK)],
  ['with CRLF and a byte-order mark', Buffer.from(`\ufeff${LOCK.replaceAll('\n', ' \r\n')}`)],
  ['in UTF-16', Buffer.from(`\ufeff${LOCK}`, 'utf16le')],
  ['without its quotes', Buffer.from(LOCK.replace(/: "(.*)"/g, ': $1'))],
])('a lock reads the same %s', (_, content) => {
  expect(formatLock(parseLock(content))).toBe(LOCK);
});

test.each([
  [/format: 1[^]*/, 'format: 2\n}{', 'pupistry.lock has format 2, and this Pupistry reads format 1.'],
  [/[^]*/, '', 'pupistry.lock:1: the file must have format, dependencies and modules'],
  [/ {2}__proto__:[^]*/, '', 'modules must list the modules by name'],
  [SHA256, 'abc', 'pupistry.lock:11: sha256 of module lib must be a SHA-256'],
  [/ +commit.*\n/, '', 'commit of module __proto__ must be given'],
  [COMMIT, '--upload-pack=x', 'must be the whole id of a commit'],
  ['acme-lib', 'acme-other', 'source of module lib must end in -lib'],
  ['  lib:', '  ../lib:', "must be a module's name"],
  ['  lib:', '  __proto__:', '__proto__ is given twice'],
  ['version:', 'path: /etc\n    version:', 'module lib has the unknown key path'],
  ['- __proto__', '- *other', 'pupistry.lock:17: it may not have aliases'],
  ['true', '', 'dependencies of the file must be true or false'],
])('a lock with %s as %j is refused', (part, replacement, message) => {
  expect(() => parseLock(Buffer.from(LOCK.replace(part, replacement)))).toThrow(message);
});

test.each([
  ['>= 1.0.0 < 2.0.0', '1.0.0 1.9.9 1.5.0-rc0', '0.9.0 2.0.0'],
  ['>=1.2, <=2', '1.2.0 2.0.0', '1.1.9 2.0.1'],
  ['~> 1.2', '1.2.0 1.9.0', '1.1.0 2.0.0 2.0.0-rc1'],
  ['~> 1.2.3', '1.2.3 1.2.9', '1.3.0'],
  ['1.x', '1.0.0 1.9.0', '2.0.0'],
  ['1.2', '1.2.0', '1.2.1'],
  ['> 1 != 1.5.0', '1.0.1', '1.0.0 1.5.0'],
  ['^1.2.0 || 3.0.0 - 3.1.0', '1.3.0 3.1.0', '2.0.0 3.1.1'],
])('the range %s has %s, and not %s', (range, inside, outside) => {
  const all = `${inside} ${outside}`.split(' ');
  expect(all.filter((version) => isInRange(version, range)).join(' ')).toBe(inside);
});

test.each(['newest', '>=', ',', '1.x ||', '1.2.3.4', '>= 1.0.0 and < 2.0.0'])('%s is no range', (text) => {
  expect(isRange(text)).toBe(false);
});
