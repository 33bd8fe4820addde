// An environment has one Puppetfile, so the modules that pieces need are checked against it, and not written.
import { PupistryError } from '../basics/errors.js';
import { childPath } from '../basics/parents-of.js';
import { excerpt } from '../basics/text.js';
import type { Repo } from './inputs.js';
import type { Plan } from './plan.js';
import { type Value, fieldsOf, isBlank, textOf, where } from './value.js';

/** A warning for each module that the environment lacks, with its `mod` line where modules.yaml has it. */
export async function dependencyWarnings(
  repo: Repo,
  { inputs, dependencies }: Plan,
  installed: () => Promise<string[]>,
): Promise<string[]> {
  if (dependencies.length === 0) return [];
  const dictionary = fieldsOf(inputs.read('modules'), 'this file');
  let present: Set<string>;
  try {
    present = new Set([...(await installed()), ...(await ownModules(repo))]);
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
    return [`The pieces' dependencies were not checked: ${error.message}`];
  }
  return [...new Map(dependencies.map((one) => [one.text, one])).values()].flatMap(({ text: key, at }) => {
    const entry = fieldsOf(dictionary.get(key), excerpt(key));
    const field = (name: string): string | undefined =>
      isBlank(entry.get(name)) ? undefined : textOf(entry.get(name) as Value, name).text;
    const title = field('name') ?? key;
    if (present.has(title.split(/[/-]/).at(-1) ?? '')) return [];
    const lacks = `${where(at)}: the environment has no module ${excerpt(title)}.`;
    if (!dictionary.has(key)) return [lacks];
    const options = [
      [field('repo_type') ?? 'git', field('repo')],
      [field('ref_type') ?? 'ref', field('ref_value')],
    ].flatMap(([name = '', value]) =>
      value === undefined ? [] : [`:${/^\w+$/.test(name) ? name : quoted(name)} => ${quoted(value)}`],
    );
    return [`${lacks} Add: ${excerpt([`mod ${quoted(title)}`, ...options].join(', '), 1000)}`];
  });
}

/** Those that the control repo holds itself, as in site-modules/. */
async function ownModules(repo: Repo): Promise<string[]> {
  const foldersIn = async (folder: string): Promise<string[]> =>
    (await repo.list(folder)).flatMap(({ path, kind }) => (kind === 'folder' ? [path] : []));
  const names: string[] = [];
  for (const top of await foldersIn('')) {
    for (const module of top.startsWith('.') ? [] : await foldersIn(top)) {
      const inside = await foldersIn(module);
      if (['manifests', 'lib'].some((name) => inside.includes(childPath(module, name))))
        names.push(module.slice(top.length + 1));
    }
  }
  return names;
}

function quoted(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}
