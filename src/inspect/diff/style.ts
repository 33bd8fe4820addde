const CODES = { bold: 1, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

export type Colour = keyof typeof CODES;

export interface Style {
  paint(colour: Colour, text: string): string;
  /** A person must see the CR of a CRLF, and a patch must keep it. */
  showsCarriageReturns: boolean;
}

/** Colour on a terminal or with FORCE_COLOR, and never with NO_COLOR. */
export function styleFor(stream: { isTTY?: boolean }, env: NodeJS.ProcessEnv): Style {
  const terminal = stream.isTTY === true;
  const wanted = env.FORCE_COLOR
    ? !['0', 'false'].includes(env.FORCE_COLOR)
    : terminal && env.TERM !== 'dumb';
  const coloured = wanted && !env.NO_COLOR;
  return {
    paint: (colour, text) => (coloured ? `\x1b[${CODES[colour]}m${text}\x1b[0m` : text),
    showsCarriageReturns: terminal || coloured,
  };
}
