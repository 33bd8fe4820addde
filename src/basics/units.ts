export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const SECONDS_IN: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** Seconds in `90`, `90s`, `5m`, `1h30m`, `7d` or `2w`; undefined for anything else. */
export function parseDuration(text: string): number | undefined {
  const compact = text.replace(/\s+/g, '').toLowerCase();
  if (/^\d{1,10}(\.\d+)?$/.test(compact)) return Number(compact);
  if (!/^(\d{1,10}(\.\d+)?[smhdw]){1,5}$/.test(compact)) return undefined;
  return [...compact.matchAll(/([\d.]+)(\w)/g)].reduce(
    (total, [, amount, unit]) => total + Number(amount) * (SECONDS_IN[unit ?? ''] ?? 0),
    0,
  );
}

export function formatDuration(seconds: number): string {
  if (seconds < 10) return `${Number(seconds.toFixed(1))}s`;
  if (seconds < 120) return `${Math.round(seconds)}s`;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)}m`;
  if (seconds < 2 * 86_400) return `${Math.round(seconds / 3600)}h`;
  return `${Math.round(seconds / 86_400)}d`;
}

export function formatBytes(bytes: number): string {
  const [size, unit] = bytes >= GiB ? [GiB, 'GiB'] : bytes >= MiB ? [MiB, 'MiB'] : [KiB, 'KiB'];
  return bytes < KiB ? `${bytes} B` : `${Number((bytes / size).toFixed(1))} ${unit}`;
}

/** `2026-01-31T12:00:00Z`: how every stored and printed time is written. */
export function formatTime(time: Date): string {
  return time.toISOString().replace(/\.\d+Z$/, 'Z');
}

/** To the millisecond. `start` is a reading of `performance.now()`. */
export function secondsSince(start: number): number {
  return Math.round(performance.now() - start) / 1000;
}
