import { sha256 } from '../basics/digest.js';
import { type NodeState, emptyNodeState, nodeStateSchema } from '../format/node-state.js';
import type { NodeHome } from './home.js';
import { type Reading, readRecord, writeRecord } from './records.js';

export interface StoredState {
  state: NodeState;
  /** `repairable`: one copy is whole. `lost`: neither is, and `state` starts afresh. */
  condition: 'whole' | 'repairable' | 'lost';
}

/** The state, for whoever holds the lock. */
export interface StateFile {
  readonly current: NodeState;
  /** Durable once it returns. It writes nothing when nothing changes, and changes nothing when it fails. */
  update(changes: Partial<NodeState>): Promise<void>;
}

export async function readState(home: NodeHome): Promise<StoredState> {
  const copies = await Promise.all(home.state.map(readCopy));
  const [whole] = copies.flatMap((copy) => (copy.status === 'found' ? [copy] : []));
  if (whole !== undefined) {
    const equal = copies.every((copy) => copy.status === 'found' && copy.text === whole.text);
    return { state: whole.value, condition: equal ? 'whole' : 'repairable' };
  }
  return copies.every((copy) => copy.status === 'missing')
    ? { state: emptyNodeState(), condition: 'whole' }
    : { state: { ...emptyNodeState(), configured: true }, condition: 'lost' };
}

export function stateFile(home: NodeHome, stored: StoredState): StateFile {
  let current = stored.state;
  let saved = stored.condition === 'whole' ? checksumOf(current) : undefined;
  return {
    get current(): NodeState {
      return current;
    },
    async update(changes): Promise<void> {
      const next = nodeStateSchema.parse({ ...current, ...changes });
      const checksum = checksumOf(next);
      if (checksum === saved) return;
      await writeState(home, next);
      [current, saved] = [next, checksum];
    },
  };
}

/** Replaces all of it. */
export async function writeState(home: NodeHome, state: NodeState): Promise<void> {
  const content = nodeStateSchema.parse(state);
  const record = { ...content, checksum: checksumOf(content) };
  // The spare goes first, so falling back on it never lowers a floor.
  for (const file of home.state.toReversed()) await writeRecord(file, record);
}

/** A flipped digit leaves valid JSON, so the checksum decides. It covers keys that a later release added. */
async function readCopy(file: string): Promise<Reading<NodeState>> {
  const reading = await readRecord(file, nodeStateSchema);
  if (reading.status !== 'found') return reading;
  const { checksum, ...content } = JSON.parse(reading.text) as Record<string, unknown>;
  return checksum === checksumOf(content) ? reading : { status: 'damaged' };
}

function checksumOf(content: object): string {
  return sha256(JSON.stringify(content));
}
