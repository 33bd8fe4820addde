import { withoutCredentials } from '../basics/address.js';
import type { ModuleDeclaration } from './declaration.js';

/** A shorter one may be a user's name, which is in paths too. In a URL it is left out all the same. */
export const SHORTEST_TOKEN = 16;

/** Some registries take their token in a URL's path. `variables` are the names of those that may hold one. */
export function withMaskedSource(module: ModuleDeclaration, variables: readonly string[]): ModuleDeclaration {
  const tokens = variables.filter((name) => mayBeToken(name, process.env[name] ?? ''));
  if (tokens.length === 0 || module.type === 'local' || module.type === 'forge') return module;
  // Credentials go first: once its start is masked, a URL is no longer known for one.
  const plain = withoutCredentials(module.source);
  const maskedSource = tokens
    .map((name) => ({ name, value: withoutCredentials(process.env[name] ?? '') }))
    .filter(({ value }) => value !== '')
    .sort((one, other) => other.value.length - one.value.length)
    .reduce((text, { name, value }) => text.split(value).join(`$${name}`), plain);
  return maskedSource === plain ? module : { ...module, maskedSource };
}

/** A variable that holds just a server's address is common, and scripts read the sources that it makes. */
export function mayBeToken(name: string, value: string): boolean {
  if (value.length < SHORTEST_TOKEN) return false;
  const hasLongWord = value.split(/[/:.@]/).some(({ length }) => length >= SHORTEST_TOKEN);
  return hasLongWord || withoutCredentials(value) !== value || /token|secret|pass|key|auth|cred/i.test(name);
}
