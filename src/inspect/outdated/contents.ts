import { posix } from 'node:path';
import { partFile } from '../../artifact/artifact.js';
import { readPart } from '../../artifact/read-part.js';
import { type TreeEntry, smallContent } from '../../artifact/tree-entry.js';
import { parentOf } from '../../artifact/tree-shape.js';
import { decodeText } from '../../basics/decode.js';
import type { Logger } from '../../basics/log.js';
import { parentsOf } from '../../basics/parents-of.js';
import { compareBytes } from '../../basics/text.js';
import type { Part } from '../../format/artifact-index.js';
import { ENVIRONMENT_CONF, type EnvironmentLayout } from '../../format/environment-layout.js';
import { parseEnvironmentConf } from '../../puppet/environment-conf.js';
import { searchedDirectories } from '../../puppet/modulepath.js';
import type { EnvironmentFiles } from '../../puppetfile/files.js';
import type { InstalledModule } from '../../puppet/metadata/dependencies.js';
import { filesOfPart } from './control-files.js';
import { type Metadata, parseMetadata } from '../../puppet/metadata/metadata.js';

const METADATA = 'metadata.json';

export interface EnvironmentContents {
  puppetfile: Buffer | undefined;
  files: EnvironmentFiles;
  /** Declared and committed ones, in the order in which Puppet looks for them. */
  modules: InstalledModule[];
}

interface ControlFiles {
  puppetfile?: Buffer | undefined;
  configuration?: Buffer | undefined;
  /** Every directory or symlink, with the metadata.json in it. */
  directories: Map<string, Metadata | undefined>;
}

/** Reads environments from parts that `fetchParts` has put in `directory`. */
export class ContentReader {
  readonly #metadataOfParts = new Map<string, Metadata | undefined>();

  constructor(
    private readonly directory: string,
    private readonly log: Logger,
  ) {}

  async read(layout: EnvironmentLayout): Promise<EnvironmentContents> {
    const { puppetfile, configuration, directories } = await this.#readControl(layout);
    const declared = new Set(layout.modules.map(({ path }) => path));
    for (const { path, part } of layout.modules) {
      if (part !== null) directories.set(path, await this.#metadataOf(part, `${layout.name}/${path}`));
    }
    const conf = parseEnvironmentConf(
      decodeText(configuration ?? Buffer.alloc(0), { file: ENVIRONMENT_CONF }),
    );
    const modulepath = await searchedDirectories(conf, [
      ...new Set([...directories.keys()].flatMap((path) => [...parentsOf(path), path])),
    ]);
    const modules = [...directories].flatMap(([path, metadata]) => {
      const position = modulepath.indexOf(parentOf(path));
      // A declared module may be on a part of the modulepath that only the node knows.
      if (position === -1 && !declared.has(path)) return [];
      return { path, metadata, position: position === -1 ? modulepath.length : position };
    });
    modules.sort((one, other) => one.position - other.position || compareBytes(one.path, other.path));
    return {
      puppetfile,
      files: filesOfPart(() => readPart(partFile(this.directory, layout.control), layout.control)),
      modules: modules.map(({ path, metadata }) => ({ name: posix.basename(path), metadata })),
    };
  }

  async #readControl({ control, name }: EnvironmentLayout): Promise<ControlFiles> {
    const files: ControlFiles = { directories: new Map() };
    for await (const entry of readPart(partFile(this.directory, control), control)) {
      if (entry.type !== 'file') files.directories.set(entry.path, undefined);
      else if (entry.path === 'Puppetfile') files.puppetfile = await smallContent(entry);
      else if (entry.path === ENVIRONMENT_CONF) files.configuration = await smallContent(entry);
      else if (entry.path.endsWith(`/${METADATA}`)) {
        files.directories.set(posix.dirname(entry.path), await this.#parse(entry, name));
      }
    }
    return files;
  }

  async #metadataOf(part: Part, place: string): Promise<Metadata | undefined> {
    if (this.#metadataOfParts.has(part.sha256)) return this.#metadataOfParts.get(part.sha256);
    let metadata: Metadata | undefined;
    for await (const entry of readPart(partFile(this.directory, part), part)) {
      if (entry.path === METADATA) metadata = await this.#parse(entry, place);
    }
    this.#metadataOfParts.set(part.sha256, metadata);
    return metadata;
  }

  async #parse(entry: TreeEntry, place: string): Promise<Metadata | undefined> {
    const metadata = parseMetadata(await smallContent(entry));
    if (metadata === undefined)
      this.log.warn(`${place}/${entry.path} is not valid module metadata, so it is ignored.`);
    return metadata;
  }
}
