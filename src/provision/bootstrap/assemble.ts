// Makes one script of a template, its pieces and the values of this site.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError } from '../../basics/errors.js';
import { packageFile } from '../../basics/package-files.js';
import { shellQuoted } from '../../basics/quoting.js';
import { type BootstrapTemplate, type TemplateKind, readText } from '../catalogue.js';

const MOST_DIRECTIVES = 100;
const DIRECTIVE = /^#(?:include (?<piece>[\w.-]+)|embed (?<variable>[A-Z_]\w*) (?<path>[\w-]+\/[\w.-]+))\s*$/;
const LAST_CALL = /^bootstrap[ \t]*$(?![^]*^bootstrap[ \t]*$)/m;
/** All are about characters inside single quotes, which are meant as they stand. */
const QUOTED_TEXT_CHECKS = '# shellcheck disable=SC1003,SC1112,SC2016,SC2088,SC2089,SC2090';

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

export async function assembleScript({ template, ownDirectory, variables, bake }: Assembly): Promise<string> {
  let directives = 0;

  async function expand(text: string, file: string, builtIn: boolean): Promise<string> {
    const lines: string[] = [];
    for (const line of text.trimEnd().split('\n')) {
      const { piece, variable, path } = DIRECTIVE.exec(line)?.groups ?? {};
      if ((piece ?? path) !== undefined && ++directives > MOST_DIRECTIVES) {
        throw new UsageError(`${template.file} takes in more than ${MOST_DIRECTIVES} files.`, {
          advice: 'Look for a piece that includes itself.',
        });
      }
      if (piece !== undefined) {
        const found = locate(`bootstrap/pieces/${piece}`, ownDirectory, file);
        lines.push(await expand(await readText(found.file), found.file, found.builtIn));
      } else if (variable !== undefined) {
        const found = locate(`templates/${path}`, ownDirectory, file);
        lines.push(assignment(variable, (await readText(found.file)).trimEnd()));
      } else if (!builtIn || !/^\s*(#(?! shellcheck)|$)/.test(line)) {
        // Our own comments are left out, as user data is limited in size.
        lines.push(line);
      }
    }
    return lines.join('\n');
  }

  const [, shebang = '#!/bin/sh', body = ''] =
    /^(?:(#!.*)\n)?([^]*)/.exec(await readText(template.file)) ?? [];
  if (bake && !LAST_CALL.test(body)) {
    throw new UsageError(`${template.file} cannot make an image: it has no line that calls bootstrap.`);
  }
  const whole = bake ? body.replace(LAST_CALL, '#include bake.sh\nbootstrap') : body;
  return [
    shebang,
    '# Made by "pupistry bootstrap". It installs Puppet and Pupistry, and is safe to run again.',
    QUOTED_TEXT_CHECKS,
    ...Object.entries(variables).map(([name, value]) => assignment(name, value)),
    await expand(whole, template.file, template.builtIn),
    '',
  ].join('\n');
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
