import { expectedOrThrow } from '../basics/errors.js';
import { parseConnect } from './parse.js';
import { expressionsIn } from './syntax.js';
import { toText } from './values.js';

/** Each value, key and title that a file spells out, for previews to mask. Undefined if it is not Connect. */
export function literalsIn(content: Uint8Array): string[] | undefined {
  try {
    return [...expressionsIn(parseConnect('', content))].flatMap((one) => {
      if (one.kind === 'text') return one.pieces.filter((piece) => typeof piece === 'string');
      return one.kind === 'scalar' ? [toText(one.value)] : [];
    });
  } catch (error) {
    return void expectedOrThrow(error);
  }
}
