// What a certificate would add to $trusted. `puppet apply` has no certificate, so the given fact `trusted` stands for one.
import { ExactNumber, type Facts, isFactMap } from './facts.js';

export interface Trusted {
  extensions: Facts;
  /** Absent leaves it to Puppet's trusted_external_command. */
  external?: Facts;
}

/** The keys of $trusted that do not follow from the certname. */
export const GIVEN_TRUSTED: readonly unknown[] = ['extensions', 'external'];
const PUPPETS_KEYS = [...GIVEN_TRUSTED, 'authenticated', 'certname', 'hostname', 'domain'];

/** The fact has Puppet's own shape, or onceover's, which holds the extensions themselves. */
export function trustedOf({ trusted }: Readonly<Facts>): Trusted | undefined {
  if (!isFactMap(trusted)) return undefined;
  const { extensions, external } = trusted;
  const entries = [
    ...Object.entries(trusted).filter(([name]) => !PUPPETS_KEYS.includes(name)),
    ...Object.entries(isFactMap(extensions) ? extensions : {}),
  ];
  return {
    extensions: Object.fromEntries(
      entries.filter(([, value]) => value !== null).map(([name, value]) => [name, asInCertificate(value)]),
    ),
    ...(isFactMap(external) && Object.keys(external).length > 0 && { external }),
  };
}

/** `facts` with the `trusted` of `given`, in Puppet's shape. What Facter finds under that name never reaches $trusted. */
export function withTrusted(facts: Readonly<Facts>, given: Readonly<Facts>): Facts {
  const trusted = trustedOf(given);
  const others = Object.entries(facts).filter(([name, value]) => name !== 'trusted' || !isFactMap(value));
  return { ...Object.fromEntries(others), ...(trusted && { trusted }) };
}

/** A certificate holds only text, and manifests compare with text. */
function asInCertificate(value: unknown): unknown {
  const isScalar = typeof value === 'number' || typeof value === 'boolean' || value instanceof ExactNumber;
  return isScalar ? String(value) : value;
}
