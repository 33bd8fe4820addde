// Tar archives in every dialect, written here byte by byte so that they can say what no writer would.
import fc from 'fast-check';
import { type Edit, applyEdit, bytesOf, joined, mostly, pick, rareEdits, utf8, written } from './common.js';

export const ROOT = 'puppetcode/e';
const BLOCK = 512;

const segment = mostly(
  pick('a b c d A metadata.json manifests').map(utf8),
  fc.oneof(
    pick('. .. .git __proto__ é e\u0301 \ufffd a\nb \x1b[2J a\\b -x').map(utf8),
    fc.constantFrom('', ' ', '\xff', 'a\0b', 'a/'.repeat(99) + 'a', `${'a'.repeat(200)}/`.repeat(10) + 'a'),
    fc.constantFrom(86, 87, 88, 99, 100, 101, 155, 255, 256).map((length) => 'n'.repeat(length)),
  ),
  12,
);
const below = joined(segment, 3, '/', 1);
const name = written`${mostly(fc.constant(`${ROOT}/`), fc.constantFrom('', '/', '../', `./${ROOT}/`, `${ROOT}2/`, 'puppetcode/'), 25)}${below}`;
const paxKey = pick('path linkpath size mtime comment GNU.sparse.name SCHILY.xattr.user.a hdrcharset');

const entry = fc.record({
  type: mostly(pick('0 0 0 0 0 0 0 5 5 2 2 1'), pick('\0 3 4 6 7 S x g L K V D M'), 30),
  name,
  link: fc.oneof(name, below, pick('.. ../.. ../../../outside ../a /nowhere .')),
  /** A hard link, or a file, may take an earlier entry's name. */
  earlier: fc.nat(),
  slash: mostly(fc.constant(false), fc.constant(true), 40),
  dialect: pick('ustar ustar gnu pax v7'),
  mode: mostly(pick('0000644 0000755'), pick('0006777 0000000 0000011 644 9'), 20),
  content: mostly(
    fc.string({ maxLength: 6 }),
    fc.constantFrom(511, 512, 513).map((length) => '\0'.repeat(length)),
  ),
  size: mostly(fc.constant(''), pick('0 1 1000 77777777777 -1 binary'), 40),
  pax: mostly(
    fc.constant([]),
    fc.array(fc.tuple(paxKey, fc.oneof(name, pick('0 3 512 1e3 '))), { maxLength: 2 }),
    15,
  ),
  edits: rareEdits(20),
});

type Entry = typeof entry extends fc.Arbitrary<infer T> ? T : never;

const padded = (bytes: string) => bytes.padEnd(Math.ceil(bytes.length / BLOCK) * BLOCK, '\0');
const octal = (value: number) => value.toString(8).padStart(11, '0');

/** The checksum is made after the damage, or nothing damaged would get past it. */
function header(fields: Record<number, string>, edits: Edit[] = []) {
  const block = Buffer.alloc(BLOCK);
  const usual = { 100: '0000644', 108: '0000000', 116: '0000000', 136: octal(1e9), 257: 'ustar\x0000' };
  for (const [offset, text] of Object.entries({ ...usual, ...fields }))
    block.write(text, Number(offset), 'latin1');
  block.write(edits.reduce(applyEdit, block.toString('latin1')), 'latin1');
  const sum = block.fill(' ', 148, 156).reduce((total, byte) => total + byte, 0);
  block.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
  return block.toString('latin1');
}

const extension = (type: string, body: string) =>
  header({ 0: 'x', 124: octal(body.length), 156: type }) + padded(body);

function paxRecord([key, value]: string[]) {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

function encode(given: Entry, position: number, all: Entry[]) {
  const { type, dialect, mode, edits } = given;
  const earlier = all[given.earlier % Math.max(position, 1)].name;
  const path =
    (given.earlier % 23 === 0 ? earlier : given.name) + (given.slash !== (type === '5') ? '/' : '');
  const link = type === '1' && given.earlier % 5 > 0 ? earlier : '12'.includes(type) ? given.link : '';
  const content = '125'.includes(type) ? '' : given.content;
  const binary = `\x80${'\0'.repeat(9)}${String.fromCharCode(content.length >> 8, content.length & 255)}`;
  const size = given.size === 'binary' ? binary : given.size || octal(content.length);
  const cut = dialect === 'ustar' ? path.lastIndexOf('/', Math.min(155, path.length - 2)) : -1;
  const records = [
    ...(dialect === 'pax' ? [['path', path], ...(link ? [['linkpath', link]] : [])] : []),
    ...given.pax,
  ];
  const fields = {
    0: path.slice(cut + 1).slice(0, 100),
    100: mode,
    124: size,
    156: type,
    157: link.slice(0, 100),
    345: path.slice(0, Math.max(cut, 0)),
    ...(dialect === 'gnu' && { 257: 'ustar  \0' }),
    ...(dialect === 'v7' && { 257: '' }),
  };
  return [
    records.length > 0
      ? extension(given.earlier % 29 === 0 ? 'g' : 'x', records.map(paxRecord).join(''))
      : '',
    dialect === 'gnu' && link.length > 100 ? extension('K', `${link}\0`) : '',
    dialect === 'gnu' && path.length > 100 ? extension('L', `${path}\0`) : '',
    header(fields, edits),
    padded(content),
  ].join('');
}

const start = header({ 0: `${ROOT}/`, 100: '0000755', 124: octal(0), 156: '5' });

/** Entries with no end marker, in base64. */
export const tarEntries = fc
  .tuple(
    mostly(fc.constant(start), fc.constant(''), 20),
    fc.array(entry, { minLength: 1, maxLength: 5 }),
    rareEdits(20),
  )
  .map(([first, entries, edits]) => edits.reduce(applyEdit, first + entries.map(encode).join('')))
  .map((bytes) => bytesOf(bytes).toString('base64'));
