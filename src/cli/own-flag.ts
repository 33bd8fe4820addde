/** Whether the flag is there for Pupistry. What follows `--` is for Puppet. */
export function hasOwnFlag(argv: readonly string[], flag: string): boolean {
  const end = argv.indexOf('--');
  return argv.slice(0, end === -1 ? undefined : end).includes(flag);
}
