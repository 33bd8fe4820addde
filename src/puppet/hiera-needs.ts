import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { CONNECT_BACKENDS, HieraConfig } from '../hiera/config.js';
import { withPlace } from '../hiera/within.js';
import { readConfiguration } from './configuration.js';
import { hasRelativeOptions } from './hiera-options.js';

/** What Puppet must be told before an environment's hiera.yaml finds its data. */
export interface HieraNeeds {
  /** Puppet reads a version 3 file only as the global layer. */
  version3: boolean;
  /** Puppet 8 leaves these out unless asked, and then quietly skips the levels that name them. */
  legacyFacts: boolean;
  /** The data is found through $confdir or $codedir, which must then lead to this release. */
  confdir: boolean;
  codedir: boolean;
  /** A version 3 datadir, or a path among a backend's options, starts at the working directory. */
  relativePaths: boolean;
  /** A level has `data_hash: pupistry::connect`. */
  connect?: true;
}

const LEGACY_FACT =
  /^(hostname|fqdn|domain|osfamily|architecture|uuid|serialnumber|manufacturer|productname|chassistype|interfaces|physicalprocessorcount|id|gid|(operatingsystem|lsb|hardware|ipaddress|macaddress|netmask|network(?!ing)|processor(?!s)|memory(?=size|free)|bios_|board|selinux|macosx_|zonename)\w*)$/;
const BUILT_IN_BACKENDS = ['yaml', 'json', 'eyaml', 'hocon'];

export async function readHieraNeeds(directory: string): Promise<HieraNeeds> {
  const content = await readConfiguration(directory, HIERARCHY_FILE);
  // Bad YAML is left to Puppet, which names the line.
  const config =
    content === undefined ? undefined : withPlace(HIERARCHY_FILE, () => HieraConfig.lenient(content));
  const text = config?.text ?? '';
  const version3 = config?.version === 3;
  // Undefined stands for the default, below $codedir, which only backends that read files have.
  const datadirs = (version3 ? config.version3Backends() : [])
    .filter(({ name, datadir }) => datadir !== undefined || BUILT_IN_BACKENDS.includes(name))
    .map(({ datadir }) => datadir);
  const variables = [...text.matchAll(/%\{\s*(?:::)?(?:facts\.)?(\w+)/g)].map(([, name]) => name ?? '');
  const connect = config?.levels().some(({ backend }) => backend === CONNECT_BACKENDS.own) === true;
  return {
    version3,
    ...(connect && { connect }),
    // Connect has no way to name a structured fact.
    legacyFacts: version3 || connect || variables.some((name) => LEGACY_FACT.test(name)),
    confdir: text.includes('settings::confdir'),
    codedir: text.includes('settings::codedir') || datadirs.includes(undefined),
    relativePaths:
      datadirs.some((datadir) => datadir !== undefined && !/^(\/|%\{)/.test(datadir)) ||
      (await hasRelativeOptions(directory, config)),
  };
}
