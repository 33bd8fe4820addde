import type { Facts } from '../facts/facts.js';
import { type Step, dig } from '../facts/paths.js';
import { GIVEN_TRUSTED, trustedOf } from '../facts/trusted.js';
import type { Variable } from './template.js';

/** Where a node file holds what decides this variable. Undefined when nothing about the node does. */
export function factPath({ name, steps }: Variable): Step[] | undefined {
  if (name === 'facts') return steps[0] === 'environment' ? undefined : steps;
  if (name === 'trusted' && GIVEN_TRUSTED.includes(steps[0])) return [name, ...steps];
  if (name === 'trusted')
    return ['certname', 'hostname', 'domain'].includes(String(steps[0])) ? ['clientcert'] : undefined;
  return ['environment', 'server_facts'].includes(name) ? undefined : [name, ...steps];
}

/** What Puppet would find. Undefined or null when there is nothing. */
export function valueOf(variable: Variable, facts: Facts, environment: string): unknown {
  const { name, steps } = variable;
  if (name === 'trusted') return dig(trusted(facts), steps);
  if (name === 'environment') return dig(environment, steps);
  if (name === 'server_facts') return dig({ environment }, steps);
  const path = factPath(variable);
  return path && dig(facts, path);
}

/** Under `puppet apply` there is no certificate: what is not given follows from the certname. */
function trusted(facts: Facts): Facts {
  const certname = facts.clientcert;
  const [hostname, ...domain] = typeof certname === 'string' ? certname.split('.') : [];
  const names = { certname, hostname, domain: domain.join('.') || null };
  return { authenticated: 'local', ...names, extensions: {}, ...trustedOf(facts) };
}
