import { KiB } from '../basics/units.js';
import type { Part } from '../format/artifact-index.js';

/** One range of the tarball, and the wanted parts in it, in order. */
export interface RangeRequest {
  offset: number;
  length: number;
  parts: Part[];
}

/** About what a link carries in the time of one round trip. */
const WIDEST_BRIDGE = 256 * KiB;
/** The most that bridges may add to a download, as a share of it, once it is down to a few requests. */
const WASTE_ALLOWED = 0.25;
/** Two round trips' worth. Where environments pin many versions, a node wants only every second part or so. */
const FEW_REQUESTS = 16;

/** Few ranges that cover the parts: neighbours are joined, and the narrowest gaps are read and thrown away. */
export function planRequests(parts: readonly Part[]): RangeRequest[] {
  const sorted = parts.toSorted((one, other) => one.offset - other.offset);
  const gaps = sorted.flatMap((part, n) => {
    const previous = sorted[n - 1];
    return previous ? [{ before: part, width: part.offset - previous.offset - previous.length }] : [];
  });
  let allowance = WASTE_ALLOWED * sorted.reduce((total, part) => total + part.length, 0);
  const joined = new Set<Part>();
  for (const { before, width } of gaps.sort((one, other) => one.width - other.width)) {
    const isFew = sorted.length - joined.size <= FEW_REQUESTS;
    if (width > WIDEST_BRIDGE || (isFew && width > Math.max(0, allowance))) break;
    allowance -= width;
    joined.add(before);
  }
  const requests: RangeRequest[] = [];
  for (const part of sorted) {
    const last = requests.at(-1);
    if (last !== undefined && joined.has(part)) {
      last.parts.push(part);
      last.length = part.offset + part.length - last.offset;
    } else {
      requests.push({ offset: part.offset, length: part.length, parts: [part] });
    }
  }
  return requests;
}
