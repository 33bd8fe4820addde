import { ConnectError, type Place } from './faults.js';
import { type Value, isScalar } from './values.js';

export function refuseSecretToken(value: Value, at: Place): void {
  if (namesSecret(value))
    throw new ConnectError(at, 'Connect does not look secrets up', 'Move this key to a level that is YAML.');
}

/** Hiera does not fill in what Connect gives it, so the token itself would become the password. */
function namesSecret(value: Value): boolean {
  if (!isScalar(value)) return [...value.values()].some(namesSecret);
  return (
    typeof value === 'string' &&
    /%\{\s{0,20}(lookup|alias|hiera)\(.{0,2}(trocla_|pupistry::secrets)/.test(value)
  );
}
