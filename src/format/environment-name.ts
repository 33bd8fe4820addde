// Apart from names.ts, since the daemon must not load zod.

/** Puppet's own rule for environment names. */
export const ENVIRONMENT_NAME = /^\w{1,200}$/;

/** As in r10k, each byte that Puppet does not allow becomes an underscore. */
export function correctedName(name: string): string {
  return Buffer.from(name).toString('latin1').replace(/\W/g, '_');
}

/** What git allows in a branch's name, which takes in every environment's. */
export const BRANCH_NAME = /^(?![-./])(?!.*(\.\.|@\{|\/[./]|[./]$))[^\0- ~^:?*[\\]{1,200}$/;
export const ENVIRONMENT_RULE = 'must be the name of an environment or of its branch, such as feature/a-b';

/** The environment that a user means by its own name or by its branch's. Undefined for what can be neither. */
export function environmentNamed(text: string): string | undefined {
  const name = correctedName(text);
  return ENVIRONMENT_NAME.test(name) && BRANCH_NAME.test(text) ? name : undefined;
}
