import { dirname } from 'node:path';
import { decodeText } from '../basics/decode.js';
import { UsageError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { nearest } from '../basics/suggest.js';
import { excerpt, lookalikeHint } from '../basics/text.js';
import { isFactMap } from '../facts/facts.js';
import { isFalse, isTrue } from '../facts/scalars.js';
import { type SettingsDocument, readDocument } from './document.js';
import { type Settings, settingsSchema } from './schema.js';
import { ALL_WORK, isInUse } from './use.js';

type Values = Record<string, unknown>;
type Problem = [key: string, problem: string];

const MOST_SHOWN = 20;
const SEE_EXAMPLE = 'The file that "pupistry setup" writes describes every setting.';

/** `file` is absolute. Only what `work` uses is judged. Messages name keys but never values, which may be secret. */
export function parseSettings(content: Uint8Array, file: string, log: Logger, work = ALL_WORK): Settings {
  const text = decodeText(content, { file, Failure: UsageError });
  const document = readDocument(text, file);
  const at = (key: string): string => `${file}:${document.lineOf(key)}: ${excerpt(key)}`;
  if (!isFactMap(document.values) || Object.keys(document.values).length === 0) {
    throw new UsageError(`${file} holds no settings: it needs a "general:" section.`, {
      advice: SEE_EXAMPLE,
    });
  }
  const values = { general: {}, build: {}, agent: {}, bootstrap: {}, ...document.values };
  const schema = settingsSchema(dirname(file));
  const known = Object.entries(schema.shape).flatMap(([section, { shape }]) => [
    section,
    ...Object.keys(shape).map((key) => `${section}.${key}`),
  ]);
  const unknown = keysIn(values, known).filter((key) => !known.includes(key));
  for (const key of unknown.slice(0, MOST_SHOWN)) {
    const meant = suggestion(key, known);
    log.warn(`${at(key)} is not a setting, and is ignored.${meant ? ` Did you mean ${meant}?` : ''}`);
  }
  if (unknown.length > MOST_SHOWN) log.warn(`${file}: ${unknown.length - MOST_SHOWN} more keys are ignored.`);
  if (dropDoubtfulGpgDisable(values.general, document)) {
    log.warn(`${at('general.gpg_disable')} is not plain true or false, so signatures stay on.`);
  }

  // Compiling a schema pays only when it is used many times.
  const { data, error } = schema.safeParse(values, { jitless: true });
  const faults = (error?.issues ?? []).map(({ path, message }): Problem => [path.join('.'), message]);
  const settings = { ...(data ?? schema.parse(without(values, faults))), file };
  function matters([key]: Problem): boolean {
    if (isInUse(key.split('.', 2).join('.'), settings, work)) return true;
    log.debug(`${at(key)} is not used here, so its value is not judged.`);
    return false;
  }
  const wrong = faults.filter(matters);
  const problems = wrong.length > 0 ? wrong : conflicts(settings).filter(matters);
  if (problems.length > 0) {
    const lines = problems
      .slice(0, MOST_SHOWN)
      .map(([key, problem]) => `${at(key)} ${problem}${lookalikeHint(text, document.lineOf(key))}.`);
    throw new UsageError(lines.join('\n'), { advice: SEE_EXAMPLE });
  }
  const { build, agent } = settings;
  for (const secret of [build.secret_access_key, agent.secret_access_key, build.forge_token]) {
    if (secret !== null) log.hide(secret);
  }
  return settings;
}

function without(values: Values, faults: readonly Problem[]): Values {
  const rest = { ...values };
  for (const [section = '', name] of faults.map(([key]) => key.split('.', 2)))
    rest[section] = name === undefined ? {} : { ...(rest[section] as Values), [name]: undefined };
  return rest;
}

function keysIn(values: Values, known: readonly string[]): string[] {
  return Object.entries(values).flatMap(([section, keys]) =>
    known.includes(section) && isFactMap(keys)
      ? Object.keys(keys).map((key) => `${section}.${key}`)
      : [section],
  );
}

/** Prefers the same name in another section, since a key is as often misplaced as misspelt. */
function suggestion(key: string, known: readonly string[]): string | undefined {
  const nameOf = (dotted: string): string => dotted.slice(dotted.indexOf('.') + 1);
  const meant = nearest(nameOf(key), known.map(nameOf));
  const candidates = known.filter((candidate) => nameOf(candidate) === meant);
  return candidates.find((candidate) => candidate.split('.')[0] === key.split('.')[0]) ?? candidates[0];
}

/** The gem turns signatures off for YAML's boolean true alone. A file that it verified with must still verify. */
function dropDoubtfulGpgDisable(general: unknown, document: SettingsDocument): boolean {
  if (!isFactMap(general) || typeof general.gpg_disable !== 'string') return false;
  const written = general.gpg_disable;
  if (isFalse(written) || (isTrue(written) && !document.isQuoted('general.gpg_disable'))) return false;
  delete general.gpg_disable;
  return true;
}

function conflicts(settings: Settings): Problem[] {
  const found: Problem[] = [];
  const { general } = settings;
  if (general.store_path !== null && general.s3_bucket !== null) {
    found.push(['general.store_path', 'and general.s3_bucket are both set; leave one of them blank']);
  }
  if (general.gpg_disable && general.trusted_keys.length > 0) {
    found.push([
      'general.gpg_disable',
      'is true, so general.trusted_keys would protect nothing; remove one of them',
    ]);
  }
  for (const section of ['build', 'agent'] as const) {
    const { access_key_id: id, secret_access_key: secret } = settings[section];
    if (id !== null && secret === null)
      found.push([`${section}.access_key_id`, 'needs secret_access_key beside it']);
    if (id === null && secret !== null)
      found.push([`${section}.secret_access_key`, 'needs access_key_id beside it']);
  }
  return found;
}
