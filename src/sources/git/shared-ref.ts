// A few small files that a team keeps in one ref of its control repo's remote. Any colleague can write them.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseAddress, withoutCredentials } from '../../basics/address.js';
import { PupistryError, UsageError } from '../../basics/errors.js';
import { printable } from '../../basics/printable.js';
import { MiB, formatBytes } from '../../basics/units.js';
import { LIMITS } from '../../format/limits.js';
import type { Context } from '../../settings/context.js';
import { localPathOf } from '../local-path.js';
import { GitConfiguration } from './configuration.js';
import { CHECK_ACCESS, Connections, remoteFailure } from './connections.js';
import { createRepository, repositoryExists } from './repository.js';
import { GitRunner } from './run-git.js';

export const REF = 'refs/pupistry/floors';
const MOST_BYTES = 64 * MiB;
const MOST_TRIES = 12;
/** A push can also fail on the lock of a colleague's push that has not yet moved the ref. */
const MOST_REFUSALS = 2;
const FILE = /^100644 blob ([0-9a-f]+) +(\d+)\t([\w.-]{1,250})$/;
const AUTHOR = ['-c', 'user.name=Pupistry', '-c', 'user.email=pupistry@example.invalid'];

type Files = ReadonlyMap<string, Buffer>;

interface Snapshot {
  /** What the ref names; undefined while there is no ref. */
  tip: string | undefined;
  isCommit: boolean;
  files: Files;
  ids: ReadonlyMap<Buffer, string>;
}

export class SharedRef {
  private readonly git = new GitRunner();
  private readonly connections: Connections;
  private remote: Promise<string> | undefined;
  private last: Snapshot | undefined;

  constructor(
    private readonly context: Context,
    /** Empty, and removed by the caller. */
    private readonly directory: string,
  ) {
    this.connections = new Connections(this.git, context.log);
  }

  async read(): Promise<Files> {
    return (await this.look()).files;
  }

  /** By compare-and-swap: `edit` is called again if a colleague gets in first. It pushes even if nothing changes. */
  async update(edit: (files: Files) => Files): Promise<void> {
    const url = await this.url();
    let base = this.last ?? (await this.look());
    for (let tries = 1, refusals = 0; ; tries += 1) {
      const made = await this.commit(base, edit(base.files));
      const pushed = await this.connections.push(url, this.directory, REF, { from: base.tip, to: made.tip });
      if (pushed.ok) {
        this.last = made;
        return;
      }
      await sleep(Math.random() * 100 * tries);
      const current = await this.look();
      if (current.tip === made.tip) return;
      if (current.tip === base.tip) refusals += 1;
      if (refusals === MOST_REFUSALS || tries === MOST_TRIES) {
        throw new PupistryError(
          `Cannot write ${REF} in ${withoutCredentials(url)}: ${printable(pushed.complaint)}.`,
          { advice: `With build.remember_in_git, whoever publishes must be allowed to push ${REF}.` },
        );
      }
      base = current;
    }
  }

  private url(): Promise<string> {
    return (this.remote ??= this.findRemote());
  }

  /** A checkout, such as a CI job's, is gone tomorrow and no colleague sees it. So its own remote is meant. */
  private async findRemote(): Promise<string> {
    const { build, file } = this.context.settings;
    const url = build.puppetcode ?? build.sources[0]?.remote;
    if (url === undefined) {
      throw new UsageError(`${file}: build.remember_in_git needs a control repo.`, {
        advice: 'Set build.puppetcode to its git URL.',
      });
    }
    const checkout = localPathOf(url)?.replace(/\/\.git\/*$/, '');
    if (checkout === undefined || !existsSync(join(checkout, '.git'))) return url;
    const listing = await this.run(['config', '--local', '--list', '-z'], '', join(checkout, '.git'));
    const configuration = new GitConfiguration(listing.toString());
    const origin = configuration.get('remote.origin.url') ?? configuration.valuesOf(/^remote\..*\.url$/)[0];
    if (origin === undefined) return url;
    const address = parseAddress(origin);
    const isPath = address.kind === 'path' && !address.isUrl && !origin.startsWith('~');
    return isPath ? resolve(checkout, origin) : origin;
  }

  private async look(): Promise<Snapshot> {
    const url = await this.url();
    for (let tries = 1; ; tries += 1) {
      const { text } = await this.connections.list(url, CHECK_ACCESS);
      const refs = text.split('\n').map((line) => line.split('\t'));
      const tip = refs.find(([, name]) => name === REF)?.[0];
      if (!repositoryExists(this.directory)) createRepository(this.directory, refs[0]?.[0] ?? '');
      if (this.last !== undefined && this.last.tip === tip) return this.last;
      if (tip === undefined) return (this.last = { tip, isCommit: false, files: new Map(), ids: new Map() });
      const fetched = await this.connections.fetch(url, this.directory, [tip], 'tips');
      if (fetched.ok) return (this.last = await this.open(tip));
      // Some servers give only what a ref names now, and it may have moved.
      if (tries === MOST_REFUSALS + 1) throw remoteFailure('fetch', url, fetched, CHECK_ACCESS);
    }
  }

  /** Whatever is not a small plain file is passed over, and the next update drops it. */
  private async open(tip: string): Promise<Snapshot> {
    const isCommit = (await this.run(['cat-file', '-t', tip])).toString().trim() === 'commit';
    const listing = isCommit ? (await this.run(['ls-tree', '-l', '-z', tip])).toString() : '';
    const listed = listing.split('\0').flatMap((line) => {
      const [, id = '', size, name] = FILE.exec(line) ?? [];
      const isWanted = name !== undefined && !name.startsWith('.') && Number(size) <= LIMITS.envelopeBytes;
      return isWanted ? [{ id, size: Number(size), name }] : [];
    });
    if (listed.reduce((total, { size }) => total + size, 0) > MOST_BYTES) {
      throw new PupistryError(`${REF} holds more than ${formatBytes(MOST_BYTES)}.`, {
        advice: 'Find out who filled it. Then delete it, check "pupistry history", and run "pupistry renew".',
      });
    }
    const output = await this.run(['cat-file', '--batch'], listed.map(({ id }) => `${id}\n`).join(''));
    const [files, ids] = [new Map<string, Buffer>(), new Map<Buffer, string>()];
    let end = -1;
    for (const { id, size, name } of listed) {
      const start = output.indexOf('\n', end + 1) + 1;
      end = start + size;
      const content = output.subarray(start, end);
      files.set(name, content);
      ids.set(content, id);
    }
    return { tip, isCommit, files, ids };
  }

  private async commit(base: Snapshot, files: Files): Promise<Snapshot & { tip: string }> {
    const idFrom = async (args: string[], input: string): Promise<string> =>
      (await this.run(args, input)).toString().trim();
    const ids = new Map<Buffer, string>();
    let listing = '';
    for (const [name, content] of files) {
      const id = base.ids.get(content) ?? (await idFrom(['hash-object', '-w', '--stdin'], String(content)));
      ids.set(content, id);
      listing += `100644 blob ${id}\t${name}\n`;
    }
    const parent = base.isCommit && base.tip !== undefined ? ['-p', base.tip] : [];
    const tree = await idFrom(['mktree'], listing);
    const tip = await idFrom([...AUTHOR, 'commit-tree', ...parent, tree], 'Remember what was published\n');
    return { tip, isCommit: true, files, ids };
  }

  private async run(args: string[], input = '', directory = this.directory): Promise<Buffer> {
    const { ok, stdout, complaint } = await this.git.run({ directory, args, input });
    if (ok) return stdout;
    throw new PupistryError(`Cannot use ${REF}: ${printable(complaint)}.`);
  }
}
