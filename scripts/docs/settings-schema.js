// settings.schema.json: the shapes come from src/settings/schema.ts, and the words from settings.example.yaml.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../lib/run.js';

const SWITCH = '^([Tt]rue|TRUE|[Yy]es|YES|[Oo]n|ON|[Ff]alse|FALSE|[Nn]o|NO|[Oo]ff|OFF)$';
const TIME = '^[\\d. ]+([smhdwSMHDW][\\d. ]*)*$';
/** Its default is not the same on two machines. */
const NO_FIXED_DEFAULT = ['agent.node_name'];

/** A comment describes the keys below it, down to the next comment or blank line. */
function descriptions() {
  const found = new Map();
  let [section, comment, isComplete] = ['', [], false];
  for (const line of readFileSync(join(ROOT, 'settings.example.yaml'), 'utf8').split('\n')) {
    const [, indent, key] = /^( *)(\w+):/.exec(line) ?? [];
    if (key === undefined) {
      if (isComplete || line === '') comment = [];
      if (line !== '') comment.push(line.replace(/^\s*# ?/, ''));
    } else if (indent === '') [section, comment] = [key, []];
    else found.set(`${section}.${key}`, comment.join(' '));
    isComplete = key !== undefined;
  }
  return found;
}

/** Pupistry reads each value as text. An editor sees YAML's guess at its type, so each kind allows those guesses. */
function asWritten(read) {
  const { kind, least, most, type, items, properties, pattern, maxLength, required } =
    read.anyOf?.[0] ?? read;
  const choices = (read.anyOf?.[0] ?? read).enum;
  if (kind === 'flag') return { type: ['boolean', 'string', 'null'], pattern: SWITCH };
  if (kind === 'time') return { type: ['number', 'string', 'null'], pattern: TIME, minimum: 0 };
  if (kind === 'number')
    return { type: ['integer', 'string', 'null'], pattern: '^\\d+$', minimum: least, maximum: most };
  if (choices !== undefined) return { enum: [...choices, null] };
  if (type === 'array') return { anyOf: [{ type: 'array', items: asWritten(items) }, asWritten(items)] };
  if (type !== 'object') return { type: ['string', 'number', 'boolean', 'null'], pattern, maxLength };
  if (properties === undefined) return { type: ['object', 'null'] };
  return { ...mapOf(properties, asWritten), required };
}

function mapOf(properties, convert) {
  const converted = Object.entries(properties).map(([key, value]) => [key, convert(value, key)]);
  return { type: ['object', 'null'], properties: Object.fromEntries(converted), additionalProperties: false };
}

export function settingsJsonSchema({ z, settingsSchema }) {
  const schema = settingsSchema('/');
  const read = z.toJSONSchema(schema, { io: 'input', target: 'draft-7', unrepresentable: 'any' });
  const described = descriptions();
  const section = ({ properties }, name) => {
    const defaults = schema.shape[name].parse({});
    return mapOf(properties, (value, key) => ({
      description: described.get(`${name}.${key}`),
      ...asWritten(value),
      // As written where that is known, so that a path keeps its ~.
      default: NO_FIXED_DEFAULT.includes(`${name}.${key}`)
        ? undefined
        : (value.default ?? defaults[key] ?? undefined),
    }));
  };
  return JSON.stringify({
    $schema: read.$schema,
    $comment: 'Written by "npm run docs". Do not edit.',
    title: "Pupistry's settings.yaml",
    ...mapOf(read.properties, section),
    type: 'object',
  });
}
