// Makes one script of a template, its pieces and the values of this site.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { UsageError } from '../../basics/errors.js';
import { packageFile } from '../../basics/package-files.js';
import { shellQuoted } from '../../basics/quoting.js';
import { type BootstrapTemplate, type TemplateKind, readText } from '../catalogue.js';

const MOST_DIRECTIVES = 100;
const DIRECTIVE = /^#(?:include (?<piece>[\w.-]+)|embed (?<variable>[A-Z_]\w*) (?<path>[\w-]+\/[\w.-]+))\s*$/;
const LAST_CALL = /^bootstrap[ \t]*$(?![^]*^bootstrap[ \t]*$)/m;
const SECTION_MARK = /^ *#(?:if (?<name>\w+)|(?<end>end))$/;
/** Characters inside single quotes are meant as they stand, and a variable may be there only for users' templates. */
const NEEDLESS_CHECKS = '# shellcheck disable=SC1003,SC1112,SC2016,SC2034,SC2088,SC2089,SC2090';

export const BOOTSTRAP_TEMPLATES: TemplateKind = {
  folder: 'bootstrap',
  extension: '.sh',
  gemNames: new Map([
    ['amazon-any', 'amazon-linux'],
    ['centos-7', 'rhel'],
    ['debian-8', 'debian'],
    ['debian-9', 'debian'],
    ['fedora-any', 'fedora'],
    ['freebsd-10', 'freebsd'],
    ['openbsd-6.0', 'openbsd'],
    ['ubuntu-14.04', 'ubuntu'],
    ['ubuntu-16.04', 'ubuntu'],
    ['ubuntu-16.04-puppet4', 'ubuntu'],
  ]),
};

export interface Assembly {
  template: BootstrapTemplate;
  ownDirectory: string | null;
  variables: Record<string, string>;
  /** For an image: see bootstrap/pieces/bake.sh. */
  bake: boolean;
}

interface Line {
  text: string;
  builtIn: boolean;
}

export interface Script {
  /** Its first lines, with the site's values. */
  head: string;
  code: string;
}

export async function assembleScript({ template, ownDirectory, variables, bake }: Assembly): Promise<Script> {
  let directives = 0;
  const lines: Line[] = [];

  async function expand(text: string, file: string, builtIn: boolean): Promise<void> {
    for (const line of text.trimEnd().split('\n')) {
      const { piece, variable, path } = DIRECTIVE.exec(line)?.groups ?? {};
      if ((piece ?? path) !== undefined && ++directives > MOST_DIRECTIVES) {
        throw new UsageError(`${template.file} takes in more than ${MOST_DIRECTIVES} files.`, {
          advice: 'Look for a piece that includes itself.',
        });
      }
      if (piece !== undefined) {
        const found = locate(`bootstrap/pieces/${piece}`, ownDirectory, file);
        await expand(await readText(found.file), found.file, found.builtIn);
      } else if (variable !== undefined) {
        const found = locate(`templates/${path}`, ownDirectory, file);
        const content = await readText(found.file);
        // In an rc script, comments have a meaning.
        const isOurUnit = found.builtIn && found.file.endsWith('.service');
        const kept = isOurUnit ? content.replace(/^(#.*)?\n/gm, '') : content;
        lines.push({ text: assignment(variable, kept.trimEnd()), builtIn: false });
      } else lines.push({ text: line, builtIn });
    }
  }

  const [, shebang = '#!/bin/sh', body = ''] =
    /^(?:(#!.*)\n)?([^]*)/.exec(await readText(template.file)) ?? [];
  if (bake && !LAST_CALL.test(body)) {
    throw new UsageError(`${template.file} cannot make an image: it has no line that calls bootstrap.`);
  }
  const whole = bake ? body.replace(LAST_CALL, '#include bake.sh\nbootstrap') : body;
  await expand(whole, template.file, template.builtIn);
  const head = [
    shebang,
    '# Made by "pupistry bootstrap". It installs Puppet and Pupistry, and is safe to run again.',
    NEEDLESS_CHECKS,
    ...Object.entries(variables).map(([name, value]) => assignment(name, value)),
  ];
  return { head: `${head.join('\n')}\n`, code: shortened(lines, variables) };
}

/** User data is limited in size. The user's own lines stay as they are, and may set a variable that is blank here. */
function shortened(lines: readonly Line[], variables: Record<string, string>): string {
  const own = lines.flatMap(({ text, builtIn }) => (builtIn ? [] : [text])).join('\n');
  let code = '';
  let isWanted = true;
  for (const { text, builtIn } of lines) {
    const { name, end } = SECTION_MARK.exec(text)?.groups ?? {};
    if (!builtIn) code += `${text}\n`;
    else if (name !== undefined) isWanted = variables[name] !== '' || own.includes(name);
    else if (end !== undefined) isWanted = true;
    else if (isWanted && !/^\s*(#(?! shellcheck)|$)/.test(text))
      code += `${text.replace(/^ +/, (indent) => indent.slice(indent.length / 2))}\n`;
  }
  return code;
}

/** The same code in half the room. OpenBSD has only the second decoder. */
export function compressedCode(code: string): string {
  const lines = gzipSync(code, { level: 9 })
    .toString('base64')
    .replace(/.{1,76}/g, '$&\n');
  return `unpack() { { base64 -d 2>/dev/null || b64decode -r; } <<'END' | gzip -dc
${lines}END
}
code=$(unpack) && eval "$code"
`;
}

function locate(path: string, ownDirectory: string | null, from: string): { file: string; builtIn: boolean } {
  if (ownDirectory !== null && existsSync(join(ownDirectory, path)))
    return { file: join(ownDirectory, path), builtIn: false };
  if (existsSync(packageFile(path))) return { file: packageFile(path), builtIn: true };
  throw new UsageError(
    `${from} needs ${path}, which is neither in bootstrap.template_dir nor part of Pupistry.`,
  );
}

function assignment(name: string, value: string): string {
  if (value.includes('\0'))
    throw new UsageError(`A shell script cannot hold the NUL character in its ${name}.`);
  return `${name}=${shellQuoted(value)}`;
}
