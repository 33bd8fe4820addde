import { printable, printableLines } from '../../basics/printable.js';
import { formatBytes } from '../../basics/units.js';
import type { FileChange } from './result.js';
import type { Colour, Style } from './style.js';

const LINE_COLOURS: Readonly<Record<string, Colour>> = { '+': 'green', '-': 'red', '@': 'cyan' };

/** One file in git's form of the unified diff, with `environment` as its top directory. */
export function formatPatch(file: FileChange, environment: string, style: Style): string {
  const { from, to, omitted, hunks = '' } = file;
  const [a, b] = [quotePath(`a/${environment}/${file.path}`), quotePath(`b/${environment}/${file.path}`)];
  const [oldName, newName] = [from ? a : '/dev/null', to ? b : '/dev/null'];
  const header = [`diff --git ${a} ${b}`, ...modeLines(file)];
  if (hunks !== '') header.push(`--- ${endName(oldName)}`, `+++ ${endName(newName)}`);
  const lines = header.map((line) => style.paint('bold', line));
  if (omitted === 'binary') lines.push(`Binary files ${oldName} and ${newName} differ`);
  if (omitted === 'tooLarge')
    lines.push(`Files ${oldName} and ${newName} differ`, `# Too large to show: ${sizes(file)}`);
  if (omitted === 'data') lines.push('# It may be Hiera data: --show-data shows it');
  if (hunks !== '') lines.push(formatHunks(hunks, style));
  return lines.join('\n');
}

export function sizes({ from, to }: FileChange): string {
  return [from, to].flatMap((version) => (version ? [formatBytes(version.size)] : [])).join(' -> ');
}

function modeLines({ from, to }: FileChange): string[] {
  if (from && to) return from.mode === to.mode ? [] : [`old mode ${from.mode}`, `new mode ${to.mode}`];
  return [to ? `new file mode ${to.mode}` : `deleted file mode ${from?.mode}`];
}

/** Control characters are escaped in a pipe too, since its far end is often a pager or a CI log. */
function formatHunks(hunks: string, style: Style): string {
  const safe = style.showsCarriageReturns
    ? printableLines(hunks)
    : hunks.split('\r\n').map(printableLines).join('\r\n');
  const paintLine = (line: string): string => {
    const colour = LINE_COLOURS[line.charAt(0)];
    return colour === undefined ? line : style.paint(colour, line);
  };
  return safe.slice(0, -1).split('\n').map(paintLine).join('\n');
}

/** C quoting, which git and patch both read. */
function quotePath(path: string): string {
  if (printable(path) === path && !/["\\]/.test(path)) return path;
  const octal = (byte: number): string => `\\${byte.toString(8).padStart(3, '0')}`;
  const escape = (character: string): string =>
    printable(character) === character ? character : [...Buffer.from(character)].map(octal).join('');
  return `"${[...path.replace(/["\\]/g, '\\$&')].map(escape).join('')}"`;
}

/** A tab tells patch where a name with spaces ends. */
function endName(name: string): string {
  return name.includes(' ') ? `${name}\t` : name;
}
