// The level of hiera.yaml at which the build puts a node's secrets.
import { posix } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import type { HieraConfig } from '../../hiera/config.js';
import type { Level } from '../../hiera/hierarchy.js';
import { outlines } from '../../hiera/location.js';
import { HOLE } from '../../hiera/template.js';

export const SECRETS_DATA_FILE = 'pupistry-secrets.yaml';
const READS_YAML = ['yaml', 'yaml_data', 'eyaml', 'eyaml_lookup_key'];

/** From the environment's root. Undefined unless a level reads it, as YAML, at one place for all nodes. */
export function findSecretsPath(levels: readonly Level[]): string | undefined {
  return levels
    .filter(({ forNodes, backend }) => forNodes && READS_YAML.includes(backend))
    .flatMap(({ locations }) => locations.filter(({ kind, mapped }) => kind === 'path' && !mapped))
    .flatMap((location) =>
      outlines(location).map((path) =>
        path.endsWith(location.extension) ? path : path + location.extension,
      ),
    )
    .map((path) => posix.normalize(path))
    .find((path) => posix.basename(path) === SECRETS_DATA_FILE && !path.includes(HOLE));
}

export function namesSecretsLevel(config: HieraConfig): boolean {
  const paths = config.levels().flatMap(({ locations }) => locations.map(({ path }) => path));
  return paths.some((path) => /(^|\/)pupistry-secrets(\.yaml)?$/.test(path));
}

export function levelToPaste({ version }: HieraConfig): string {
  return version === 3
    ? `Put this first in :hierarchy: in ${HIERARCHY_FILE}, and have yaml among its :backends:\n  - pupistry-secrets`
    : `Put this first in the hierarchy of ${HIERARCHY_FILE}:\n  - name: Secrets\n    data_hash: yaml_data\n    path: ${SECRETS_DATA_FILE}`;
}

export function lacksLevel(subject: string, config: HieraConfig): PupistryError {
  return new PupistryError(
    `${subject}, but no level of ${HIERARCHY_FILE} reads ${SECRETS_DATA_FILE} as YAML, from a path without variables.`,
    { advice: levelToPaste(config) },
  );
}
