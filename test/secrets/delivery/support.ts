import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { type BuildOptions, build } from '../../../src/build/build.js';
import { secretPath } from '../../../src/format/secret.js';
import { newSecret, sealSecret } from '../../../src/secrets/file.js';
import { readLastBuild } from '../../../src/workstation/last-build.js';
import { ageKey } from '../../hieracrypt/keys.js';
import { HIERARCHY, encryptedSite } from '../../hieracrypt/support.js';

export const WITH_LEVEL = HIERARCHY.replace(
  'hierarchy:\n',
  '$&  - {name: secrets, path: pupistry-secrets.yaml}\n',
);
export const MYSQL_HASH = /^\*[0-9A-F]{40}$/;

export const token = (name: string, method = 'lookup') => `"%{${method}('trocla_lookup::${name}')}"`;

export async function secretFiles(operator: { text: string }, values: Record<string, string>) {
  const files: Record<string, string> = {};
  for (const [key, plain] of Object.entries(values))
    files[secretPath(key)] = String(await sealSecret(newSecret(key, { plain }), [operator.text.trim()]));
  return files;
}

/** web1 asks for a password and db1 for its hash. The workers need no secret. */
export async function secretSite(files: Record<string, string> = {}, values: Record<string, string> = {}) {
  const operator = ageKey();
  const settings = { identity: operator.file, secret_branches: ['master'] };
  const made = await encryptedSite(
    {
      'hiera.yaml': WITH_LEVEL,
      'pupistry/operators': operator.text,
      'hieracrypt/nodes/NEEDS-NEWER-PUPISTRY': 'This needs a newer Pupistry.\n',
      'data/roles/web.yaml': `app::password: ${token('plain::db')}\n`,
      'data/roles/db.yaml': `db::hash: ${token('mysql::db', 'hiera')}\n`,
      ...(await secretFiles(operator, { db: 'MARKER-password', unused: 'MARKER-unused', ...values })),
      ...files,
    },
    settings,
  );

  /** With an empty cache, unless it is to share that of the first workstation. */
  function colleague(own: object = {}, { warm = false } = {}) {
    const context = made.site.workstation({
      build: { puppetcode: made.control.path, hieracrypt: true, ...settings, ...own },
      general: warm ? { app_cache: made.workstation.settings.general.app_cache } : {},
    });
    return {
      ...context,
      build: (options?: BuildOptions) => build(context, options),
      last: () => readLastBuild(context.settings),
      failure: (options?: BuildOptions) =>
        build(context, options).then(
          () => 'The build succeeded.',
          (error) => `${error.message}\n${error.advice ?? ''}`,
        ),
    };
  }

  /** What the node finds in its pupistry-secrets.yaml. */
  async function delivered(name: string, environment = 'master') {
    const node = made.node(name, { environment });
    const { error } = await node.apply();
    if (error !== null) throw new Error(error);
    return parse(readFileSync(node.at(environment, 'data/pupistry-secrets.yaml'), 'utf8'));
  }

  return { ...made, operator, colleague, delivered };
}
