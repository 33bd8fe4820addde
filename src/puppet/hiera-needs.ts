import { PupistryError } from '../basics/errors.js';
import { parseYaml } from '../basics/yaml.js';
import { readConfiguration } from './environment.js';

/** What Puppet must be told before an environment's hiera.yaml finds its data. */
export interface HieraNeeds {
  /** Puppet reads a version 3 file only as the global layer. */
  version3: boolean;
  /** Puppet 8 leaves these out unless asked, and then quietly skips the levels that name them. */
  legacyFacts: boolean;
  /** The data is found through $confdir or $codedir, which must then lead to this release. */
  confdir: boolean;
  codedir: boolean;
  /** A version 3 datadir that is relative starts at the working directory. */
  relativeDatadir: boolean;
}

const LEGACY_FACT =
  /^(hostname|fqdn|domain|osfamily|architecture|uuid|serialnumber|manufacturer|productname|chassistype|interfaces|physicalprocessorcount|id|gid|(operatingsystem|lsb|hardware|ipaddress|macaddress|netmask|network(?!ing)|processor(?!s)|memory(?=size|free)|bios_|board|selinux|macosx_|zonename)\w*)$/;
const BUILT_IN_BACKENDS = ['yaml', 'json', 'eyaml', 'hocon'];

type Mapping = Record<string, unknown>;

export async function readHieraNeeds(directory: string): Promise<HieraNeeds> {
  const content = await readConfiguration(directory, 'hiera.yaml');
  const config = content === undefined ? undefined : parseMapping(content);
  // Taken from the parsed values, so that comments do not count.
  const text = JSON.stringify(config ?? {});
  const version3 = config !== undefined && Number(field(config, 'version') ?? 3) === 3;
  const datadirs = version3 ? version3Datadirs(config) : [];
  const variables = [...text.matchAll(/%\{\s*(?:::)?(?:facts\.)?(\w+)/g)].map(([, name]) => name ?? '');
  return {
    version3,
    legacyFacts: version3 || variables.some((name) => LEGACY_FACT.test(name)),
    confdir: text.includes('settings::confdir'),
    codedir: text.includes('settings::codedir') || datadirs.includes(undefined),
    relativeDatadir: datadirs.some((datadir) => datadir !== undefined && !/^(\/|%\{)/.test(datadir)),
  };
}

/** One for each backend that reads files; undefined where it has the default, below $codedir. */
function version3Datadirs(config: Mapping): (string | undefined)[] {
  const listed = [field(config, 'backends') ?? 'yaml'].flat().filter((name) => typeof name === 'string');
  const backends = listed.map((name) => name.replace(/^:/, ''));
  return backends.flatMap((backend) => {
    const datadir = field(field(config, backend), 'datadir');
    if (typeof datadir === 'string') return [datadir];
    return BUILT_IN_BACKENDS.includes(backend) ? [undefined] : [];
  });
}

/** Version 3 keys are Ruby symbols, with a colon in front, or plain strings. */
function field(mapping: unknown, key: string): unknown {
  if (typeof mapping !== 'object' || mapping === null) return undefined;
  const value = (mapping as Mapping)[key] ?? (mapping as Mapping)[`:${key}`];
  return value ?? undefined;
}

/** Puppet takes an empty file for version 3 with its defaults. Bad YAML is left to it, since it names the line. */
function parseMapping(text: string): Mapping | undefined {
  try {
    const value: unknown = parseYaml(
      text,
      { merge: true, mostTokens: 50_000, allowRepeatedKeys: true },
      (_, reason, advice, code) => {
        // Puppet would read it, and then run without the arguments that its data needs.
        if (code === 'tooLarge') throw new PupistryError(`hiera.yaml: ${reason}.`, { advice });
        throw new Error(reason);
      },
    ).toJS();
    JSON.stringify(value); // Throws for an alias that holds itself.
    return typeof value === 'object' && value !== null ? (value as Mapping) : {};
  } catch (error) {
    if (error instanceof PupistryError) throw error;
    return undefined;
  }
}
