// The last signed report that this workstation has seen of each node, so that no older or unsigned one takes its place.
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import * as z from 'zod';
import { PupistryError } from '../basics/errors.js';
import { readFileIfExists, writeFileAtomic } from '../basics/files.js';
import { waitForLock } from '../basics/lock.js';
import { countSchema } from '../format/names.js';
import { NewerFormatError, parseVersioned } from '../format/versioned.js';
import type { Settings } from '../settings/schema.js';
import { memoryFile } from '../workstation/memory.js';

const FORMAT = 1;
/** Members of groups come and go, and would fill the file. */
const KEPT_SECONDS = 30 * 86_400;

const entrySchema = z.object({
  node: z.string(),
  group: z.string().nullable(),
  key: z.string(),
  channel: z.string(),
  environment: z.string(),
  sequence: countSchema,
  /** The start of the signed text's digest. */
  content: z.string(),
  /** The release that it had failed on or begun. */
  troubledBy: z.string().optional(),
});
const fileSchema = z.object({ format: z.literal(FORMAT), nodes: z.array(entrySchema) });

export type SignedEntry = z.infer<typeof entrySchema>;

export class SignedBefore {
  private readonly learnt = new Set<string>();

  private constructor(
    private readonly file: string,
    readonly entries: Map<string, SignedEntry>,
  ) {}

  static async open(settings: Settings, location: string): Promise<SignedBefore> {
    const file = memoryFile(settings, location).replace(/\.json$/, '.reports');
    return new SignedBefore(file, await readEntries(file));
  }

  learn(entry: SignedEntry): void {
    const known = this.entries.get(entry.node);
    if (known?.content === entry.content && known.key === entry.key) return;
    this.entries.set(entry.node, entry);
    this.learnt.add(entry.node);
  }

  /** Keeps what another command has learnt meanwhile. */
  async save(now: Date): Promise<void> {
    if (this.learnt.size === 0) return;
    await this.change((stored) => {
      for (const node of this.learnt) {
        const [ours, theirs] = [this.entries.get(node), stored.get(node)];
        if (ours && (theirs?.key !== ours.key || theirs.sequence < ours.sequence)) stored.set(node, ours);
      }
      for (const [node, { sequence }] of stored)
        if (sequence < now.getTime() / 1000 - KEPT_SECONDS) stored.delete(node);
    });
    this.learnt.clear();
  }

  async forget(nodes: readonly string[]): Promise<void> {
    if (nodes.some((node) => this.entries.has(node)))
      await this.change((stored) => nodes.forEach((node) => stored.delete(node)));
  }

  private async change(work: (stored: Map<string, SignedEntry>) => void): Promise<void> {
    await mkdir(dirname(this.file), { recursive: true, mode: 0o700 });
    const lock = await waitForLock(`${this.file}.lock`, { timeoutSeconds: 60 });
    if (lock === undefined)
      throw new PupistryError(`Another command has held ${this.file}.lock for a minute.`);
    try {
      const stored = await readEntries(this.file);
      work(stored);
      const text = JSON.stringify({ format: FORMAT, nodes: [...stored.values()] });
      await writeFileAtomic(this.file, text, { mode: 0o600 });
    } finally {
      await lock.release();
    }
  }
}

async function readEntries(file: string): Promise<Map<string, SignedEntry>> {
  const content = await readFileIfExists(file);
  try {
    const nodes =
      content && parseVersioned(content, { name: file, format: FORMAT, schema: fileSchema }).nodes;
    return new Map(nodes?.map((entry) => [entry.node, entry]));
  } catch (cause) {
    if (cause instanceof NewerFormatError) throw cause;
    throw new PupistryError(`${file}, this workstation's record of nodes' signed reports, is damaged.`, {
      advice: 'Delete it. The next look at the fleet starts a new one.',
      cause,
    });
  }
}
