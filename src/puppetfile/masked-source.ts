import { withoutCredentials } from '../basics/address.js';
import type { ModuleDeclaration } from './declaration.js';

/** A shorter one may be a user's name, which is in paths too. In a URL it is left out all the same. */
export const SHORTEST_TOKEN = 16;

/** A URL's start, an SSH login or a host's name, and then any path. */
const SERVER = /^(?:[a-z+]+:\/\/[^/]+|git@[\w.-]+|(?:\w+@)?(?:[a-z\d-]+\.)+[a-z]+)(?:[:/](.*))?$/;

/** Some registries take their token in a URL's path. `variables` are the names of those that may hold one. */
export function withMaskedSource(module: ModuleDeclaration, variables: readonly string[]): ModuleDeclaration {
  const tokens = variables.filter((name) => mayBeToken(name, (process.env[name] ?? '').trim()));
  if (tokens.length === 0 || module.type === 'local' || module.type === 'forge') return module;
  // Credentials go first: once its start is masked, a URL is no longer known for one.
  const plain = withoutCredentials(module.source);
  const maskedSource = tokens
    .flatMap((name) => formsOf(process.env[name] ?? '').map((value) => ({ name, value })))
    .sort((one, other) => other.value.length - one.value.length)
    .reduce((text, { name, value }) => text.split(value).join(`$${name}`), plain);
  return maskedSource === plain ? module : { ...module, maskedSource };
}

/** How a variable's value may show, longest first: a Puppetfile may trim it, and we take credentials out of a URL. */
function formsOf(value: string): string[] {
  const plain = withoutCredentials(value.trim());
  return [value.trim(), plain, plain.replace(/\/$/, '')].filter((form) => form !== '');
}

/** For the log. A URL may show in another spelling, or in a submodule's, so what may be a token in its path is hidden alone too. */
export function formsToHide(value: string): string[] {
  const steps = value.includes('/') ? value.trim().split(/[/?&=]/) : [];
  return [...formsOf(value), ...steps.filter(({ length }) => length >= SHORTEST_TOKEN)];
}

function mayBeToken(name: string, value: string): boolean {
  if (value.length < SHORTEST_TOKEN) return false;
  return !isServerAddress(value) || /token|secret|pass|key|auth|cred/i.test(name);
}

/** A variable that holds just that is common, and scripts read the sources that it makes. */
function isServerAddress(value: string): boolean {
  const [whole, path = ''] = SERVER.exec(value) ?? [];
  return (
    whole === withoutCredentials(value) &&
    value.split(/[/:.@]/).every(({ length }) => length < SHORTEST_TOKEN) &&
    (path.length < SHORTEST_TOKEN || /^[a-z_/-]+$/.test(path))
  );
}
