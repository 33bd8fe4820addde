const VARIABLES = ['LC_ALL', 'LC_CTYPE', 'LC_TIME', 'LANG'];

/** Does the work with these locale variables, and no others. */
export async function withLocale<T>(locale: Record<string, string | undefined>, work: () => Promise<T>) {
  const before = { ...process.env };
  const set = (values: typeof locale) => {
    for (const name of VARIABLES) {
      if (values[name] === undefined) delete process.env[name];
      else process.env[name] = values[name];
    }
  };
  set(locale);
  try {
    return await work();
  } finally {
    set(before);
  }
}
