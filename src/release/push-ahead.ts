// What a push is going to read, asked for as early as it is known. None of this decides anything.
import type { ContentsReader } from '../channel/contents.js';
import { LIMITS } from '../format/limits.js';
import { objectKeys } from '../format/object-keys.js';
import { releasesOf } from '../format/statement.js';
import type { ReadAhead } from '../store/read-ahead.js';
import type { LiveChannel, Workstation } from '../workstation/workstation.js';
import { readWithdrawals } from './moves.js';

const MOST_CHANNELS = 32;

export function askAtOnce(store: ReadAhead, channel: string, version: string): void {
  store.expectRead(objectKeys.channel(channel), LIMITS.envelopeBytes);
  store.expectHead(objectKeys.tarball(version));
  void store.expectList('channels/', MOST_CHANNELS).then((channels) => {
    for (const { key } of channels) store.expectRead(key, LIMITS.envelopeBytes);
  });
}

export function askAboutLive(
  store: ReadAhead,
  workstation: Workstation,
  contents: ContentsReader,
  live: LiveChannel,
): void {
  for (const { index } of releasesOf(live.statement))
    store.expectRead(objectKeys.index(index.sha256), index.length);
  readWithdrawals(workstation, contents, live).catch(() => undefined);
}
