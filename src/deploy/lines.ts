import { StringDecoder } from 'node:string_decoder';
import { KiB, MiB } from '../basics/units.js';

export const LONGEST_LINE = 16 * KiB;
const MOST_OUTPUT = 32 * MiB;
/** About what its prefix and its place in a queue cost. */
const LINE_COST = 100;

export interface Line {
  text: string;
  /** False for a piece of a line that goes on. */
  ended: boolean;
}

/** Node.js queues what a pipe is slow to take, so endless output would fill our memory, and then the log's disk. */
export function upToLimit(say: (line: string) => void): (line: string) => void {
  let left = MOST_OUTPUT;
  return (line) => {
    if (left < 0) return;
    left -= line.length + LINE_COST;
    say(left < 0 ? 'Warning: This host has printed too much, and the rest is not shown.' : line);
  };
}

/** Lines as they arrive. A long one comes in pieces, so that no host can fill our memory. */
export async function* linesOf(stream: AsyncIterable<Buffer>): AsyncIterable<Line> {
  const decoder = new StringDecoder();
  let rest = '';
  for await (const chunk of stream) {
    const lines = (rest + decoder.write(chunk)).split('\n');
    for (const [position, line] of lines.entries()) {
      for (rest = line; rest.length > LONGEST_LINE; rest = rest.slice(LONGEST_LINE))
        yield { text: rest.slice(0, LONGEST_LINE), ended: false };
      if (position < lines.length - 1) yield { text: rest.replace(/\r$/, ''), ended: true };
    }
  }
  rest += decoder.end();
  if (rest !== '') yield { text: rest, ended: true };
}
