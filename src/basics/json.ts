import { visit } from 'jsonc-parser';

export const JSON_ADVICE =
  'JSON has plain double quotes around names and text, true and false for yes and no, no comments, and no comma after the last item.';

/** Where text that JSON.parse refused goes wrong. V8's own message may quote a secret, and often gives no place. */
export function jsonErrorOffset(text: string): number {
  let first = 0;
  try {
    const onError = (_: unknown, offset: number): never => {
      first = offset;
      throw new SyntaxError();
    };
    visit(text, { onError }, { disallowComments: true });
  } catch {
    // It stopped at the first error, or the text nests deeper than the stack.
  }
  return Math.min(first, text.trimEnd().length);
}
