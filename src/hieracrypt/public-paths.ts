/** What `build.hieracrypt_public` lists. A pattern covers what it matches and all that is below. */
export async function publicRule(patterns: readonly string[]): Promise<(path: string) => boolean> {
  const plain = patterns
    .map((pattern) => pattern.replace(/^\.\/|\/+$/g, ''))
    .filter((pattern) => pattern !== '');
  if (plain.length === 0) return () => false;
  const { default: picomatch } = await import('picomatch');
  const isMatch = picomatch(
    plain.flatMap((pattern) => [pattern, `${pattern}/**`]),
    { dot: true, nonegate: true },
  );
  return (path) => isMatch(path);
}
