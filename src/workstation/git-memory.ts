// build.remember_in_git: floors that outlast a cache. They are kept as the statements and lists themselves, and since
// any colleague can write them, they are verified like the store's and can only raise a floor.
import { orError } from '../basics/catching.js';
import { sha256 } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import {
  type Envelope,
  type SignedText,
  encodeEnvelope,
  encodeSignersFile,
  parseEnvelope,
  parseSignersFile,
} from '../format/envelope.js';
import { parseSignersList } from '../format/signers-list.js';
import { parseStatement } from '../format/statement.js';
import type { Accepted } from '../trust/accept.js';
import { trustedSigners } from '../trust/authority.js';
import { fingerprintOf } from '../trust/public-keys.js';
import { claimedKey } from '../trust/signed-text.js';
import { newerList, rememberedList, verifyList } from '../trust/signers.js';
import { UnusableEntriesError, requireOneFleet } from './git-fleet.js';
import { storeId } from './memory.js';
import type { Workstation } from './workstation.js';

const WHAT = 'an entry in git';
const DAY_SECONDS = 86_400;
/** Each costs a check of its signature. */
const MOST_ENTRIES = 2000;
/** Store, fleet, signing key, and for a statement its channel. A name only says where to look: it proves nothing. */
const NAME = /^([0-9a-f]{16})-([0-9a-f]{16})-\w+-(?:signers|channel-(.+))\.json$/;

type Files = ReadonlyMap<string, Buffer>;

/** The caller brings it, since nothing that a node runs may import git's code. */
export interface FilesInGit {
  ref: string;
  read(): Promise<Files>;
  update(edit: (files: Files) => Files): Promise<void>;
}

/** What a file claims. */
export interface Entry {
  name: string;
  fleet: string;
  sequence: number;
  signed: SignedText;
  /** Absent for a signers list. */
  statement?: { channel: string; envelope: Envelope };
}

export class GitMemory {
  /** As they were before the store was read. A later change is a colleague's, and is not ours to overrule. */
  private first: Files = new Map();
  private readonly genuine = new Set<string>();
  private readonly store: string;

  private constructor(
    private readonly workstation: Workstation,
    private readonly git: FilesInGit,
  ) {
    this.store = storeId(workstation.context.settings, workstation.store.location);
  }

  /** Raises the workstation's floors to those in git. Call it before a channel is read, or a new entry looks like a replay. */
  static async recall(workstation: Workstation, git: FilesInGit): Promise<GitMemory> {
    const memory = new GitMemory(workstation, git);
    memory.first = await git.read();
    await memory.learnAll(memory.first);
    const isKnown = memory.genuine.size > 0 || (await workstation.channelNames()).length === 0;
    if (!isKnown) {
      workstation.context.log.warn(
        `Git remembers nothing of ${workstation.store.location} yet, so it cannot show whether a channel was put back.`,
      );
    }
    return memory;
  }

  /** Only a real push shows that the remote takes the ref. It adds no entry. */
  proveWritable(): Promise<void> {
    return this.git.update((files) => files);
  }

  /** What colleagues have added since `recall`, verified. */
  async news(): Promise<Entry[]> {
    const files = [...(await this.git.read())];
    return this.learnAll(new Map(files.filter(([name, content]) => !this.wasFirst(name, content))));
  }

  /** Only for a statement that the channel has held: one that lost its swap must never become a floor. */
  async recordStatement({ statement, signingKey }: Accepted, envelope: Envelope): Promise<void> {
    const { fleet, channel, sequence } = statement;
    const name = this.nameFor(fleet, signingKey, `channel-${channel}`);
    const content = encodeEnvelope(envelope.statement, envelope.signers);
    const strays = this.strays(fleet);
    if (this.wasFirst(name, content) && strays.size === 0) return;
    await this.git.update((files) => {
      // Older ones of other keys stay: they are the floor if this key loses our trust.
      const isOverruled = ([other, held]: [string, Buffer]): boolean =>
        this.wasFirst(other, held) &&
        (strays.has(other) ||
          (this.isOfChannel(other, fleet, channel) &&
            !(this.genuine.has(other) && sequenceOf(other, held) < sequence)));
      return this.withEntry(new Map([...files].filter((file) => !isOverruled(file))), name, content);
    });
  }

  /** The newest signers list that the workstation has accepted, if git lacks it. */
  async recordList(): Promise<void> {
    const known = await rememberedList(this.workstation.trustInputs());
    if (known === undefined || known.list.fleet !== this.workstation.fleet) return;
    const name = this.nameFor(known.list.fleet, known.signer, 'signers');
    const content = encodeSignersFile(known.signed);
    if (!this.wasFirst(name, content)) await this.git.update((files) => this.withEntry(files, name, content));
  }

  async forget(channel: string): Promise<void> {
    const fleet = await this.workstation.findFleet();
    await this.git.update(
      (files) => new Map([...files].filter(([name]) => !this.isOfChannel(name, fleet, channel))),
    );
  }

  /** Other fleets' entries under this store's name. Two stores of one name share it, if each fleet has an id of its own. */
  private strays(fleet: string): Set<string> {
    const hasId = this.workstation.context.settings.general.fleet_id !== null && !isNamedAfterStore(fleet);
    const strays = [...this.first].filter(([name, content]) => {
      const entry = this.isOwn(name) ? parseEntry(name, content) : undefined;
      if (entry === undefined || entry instanceof RefusedError || entry.fleet === fleet) return false;
      return !hasId || isNamedAfterStore(entry.fleet) || !this.isOfFleet(name, entry.fleet);
    });
    return new Set(strays.map(([name]) => name));
  }

  private isOwn(name: string): boolean {
    return NAME.exec(name)?.[1] === this.store;
  }

  private withEntry(files: Files, name: string, content: Buffer): Files {
    const held = files.get(name);
    const isNewer =
      held !== undefined && !this.wasFirst(name, held) && sequenceOf(name, held) > sequenceOf(name, content);
    return isNewer ? files : new Map(files).set(name, content);
  }

  private wasFirst(name: string, content: Buffer): boolean {
    return this.first.get(name)?.equals(content) === true;
  }

  private nameFor(fleet: string, key: string | null, subject: string): string {
    return `${this.store}-${fleetId(fleet)}-${key ?? 'unsigned'}-${subject}.json`;
  }

  private isOfChannel(name: string, fleet: string, channel: string): boolean {
    return NAME.exec(name)?.[3] === channel && this.isOfFleet(name, fleet);
  }

  /** A fleet without an id is named after its first store, so it is one store however a colleague spells the way there. */
  private isOfFleet(name: string, fleet: string): boolean {
    const [, store, ofFleet] = NAME.exec(name) ?? [];
    return ofFleet === fleetId(fleet) && (store === this.store || isNamedAfterStore(fleet));
  }

  /** Returns the genuine entries. This store's come first, so that the store alone cannot say which fleet it holds. */
  private async learnAll(files: Files): Promise<Entry[]> {
    const { workstation } = this;
    const known = workstation.fleet;
    const entries = this.parse(
      files,
      (name) => this.isOwn(name) && (known === null || this.isOfFleet(name, known)),
    );
    if (known === null) await requireOneFleet(workstation, entries, this.git.ref);
    const own = await this.learn(entries);
    const fleet = await workstation.findFleet();
    const others = this.parse(files, (name) => !this.isOwn(name) && this.isOfFleet(name, fleet));
    return [...own, ...(await this.learn(others.filter((entry) => entry.fleet === fleet)))];
  }

  private parse(files: Files, isWanted: (name: string) => boolean): Entry[] {
    const wanted = [...files].filter(([name]) => isWanted(name));
    // Verifying only some would let forgeries crowd out a floor.
    if (wanted.length > MOST_ENTRIES) {
      throw new UnusableEntriesError(
        `${this.git.ref} holds more than ${MOST_ENTRIES} entries for ${this.workstation.store.location}.`,
        {
          advice:
            'Find out who wrote them. Then delete the ref, and run "pupistry renew" on a workstation that has followed the store.',
        },
      );
    }
    const entries: Entry[] = [];
    for (const [name, content] of wanted) {
      const entry = parseEntry(name, content);
      if (entry instanceof RefusedError) this.passOver(name, entry);
      else entries.push(entry);
    }
    return entries;
  }

  private passOver(name: string, { message }: RefusedError): void {
    this.workstation.context.log.warn(`Passed over ${name}, which git remembers. ${message}`);
  }

  private async learn(entries: Entry[]): Promise<Entry[]> {
    const learnt: Entry[] = [];
    for (const entry of entries.sort((one, other) => other.sequence - one.sequence)) {
      const outcome = await orError(this.learnEntry(entry), RefusedError);
      if (outcome === true) learnt.push(entry);
      else if (outcome !== false && !(await this.isOfFormerSigner(entry))) this.passOver(entry.name, outcome);
    }
    for (const { name } of learnt) this.genuine.add(name);
    return learnt;
  }

  /** Doubts do not matter here: an entry that is old, or has expired, still shows how far the channel had come. */
  private async learnEntry({ signed, sequence, statement }: Entry): Promise<boolean> {
    const { workstation } = this;
    if (statement !== undefined) {
      if (workstation.anchors.unsigned && sequence > workstation.now().getTime() / 1000 + DAY_SECONDS)
        throw new RefusedError('It is unsigned, and its sequence is far in the future.');
      await workstation.remember((await workstation.examine(statement.envelope, statement.channel)).memory);
      return true;
    }
    const offered = workstation.anchors.unsigned
      ? undefined
      : await verifyList(signed, workstation.trustInputs());
    const fleet = workstation.fleet ?? offered?.list.fleet;
    if (offered === undefined || offered.list.fleet !== fleet) return false;
    const known = await rememberedList(workstation.trustInputs());
    const { list = offered } = newerList(offered, known?.list.fleet === fleet ? known : undefined);
    await workstation.remember({ ...workstation.memory, fleet, signers: list.signed });
    return true;
  }

  /** Such an entry is what a removed signer leaves behind, and no cause for alarm. */
  private async isOfFormerSigner({ signed }: Entry): Promise<boolean> {
    const key = await orError(claimedKey(signed, WHAT), RefusedError);
    const list = await rememberedList(this.workstation.trustInputs());
    return (
      !(key instanceof RefusedError) &&
      !trustedSigners(this.workstation.anchors, list).includes(fingerprintOf(key))
    );
  }
}

function isNamedAfterStore(fleet: string): boolean {
  return /^(\/|s3:\/\/)/.test(fleet);
}

function fleetId(fleet: string): string {
  return sha256(fleet).slice(0, 16);
}

function parseEntry(name: string, content: Buffer): Entry | RefusedError {
  const channel = NAME.exec(name)?.[3];
  try {
    if (channel === undefined) {
      const signed = parseSignersFile(content);
      if (signed === null) return new RefusedError(`${WHAT} holds no list.`);
      const { fleet, sequence } = parseSignersList(signed.text);
      return { name, fleet, signed, sequence };
    }
    const envelope = parseEnvelope(content, WHAT);
    const { fleet, sequence } = parseStatement(envelope.statement.text);
    return { name, fleet, signed: envelope.statement, sequence, statement: { channel, envelope } };
  } catch (error) {
    if (error instanceof RefusedError) return error;
    throw error;
  }
}

function sequenceOf(name: string, content: Buffer): number {
  const entry = parseEntry(name, content);
  return entry instanceof RefusedError ? -1 : entry.sequence;
}
