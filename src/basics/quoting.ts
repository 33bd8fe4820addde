/** One word for a POSIX shell, whatever the text holds. */
export function shellQuoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/** For advice that is meant to be pasted into a shell. */
export function shellWord(path: string): string {
  return /^[\w/.@+-]+$/.test(path) ? path : shellQuoted(path);
}

/** A Markdown code block, with a fence that nothing in the lines can close. */
export function fenced(language: string, lines: readonly string[]): string {
  const text = lines.join('\n');
  const longestRun = (text.match(/`+/g) ?? []).reduce((longest, run) => Math.max(longest, run.length), 2);
  const fence = '`'.repeat(longestRun + 1);
  return `${fence}${language}\n${text}\n${fence}`;
}
