// What an inventory can say about a host. docs/deploy.md describes the keys.
import * as z from 'zod';
import { type Facts, isFactMap } from '../facts/facts.js';
import { ENVIRONMENT_RULE, environmentNamed } from '../format/environment-name.js';
import { NODE_NAME } from '../format/names.js';
import { flag, listOf, wholeNumber } from '../settings/values.js';

/** ssh may hand these to a shell through ProxyCommand, and would take a leading hyphen for an option. */
export const HOST_NAME = /^(\w[\w.-]{0,252}|([\da-f]{0,4}:){2,7}[\da-f.]{0,15}(%\w[\w.-]{0,30})?)$/i;
export const USER_NAME = /^\w[\w.@-]{0,99}$/;
export const HOST_RULE =
  'must be a host name, an IP address or an alias from the ssh config, with no user or port';
export const NAME_RULE = 'may hold only letters, digits, dots, hyphens and underscores';

/** The parser makes a number only of what prints as it was written. */
function asWritten(value: unknown): unknown {
  if (typeof value === 'string') return value.trim();
  return typeof value === 'number' || value instanceof Number ? String(value) : value;
}

function word(pattern: RegExp, rule: string): z.ZodType<string> {
  const error = ({ input }: { input: unknown }): string =>
    typeof input === 'boolean' ? 'reads as true or false; put quotes around it' : 'must be one value';
  return z.preprocess(asWritten, z.string({ error }).regex(pattern, rule));
}

const path = word(/^\P{Cc}{1,1000}$/u, 'must be a path');

const shared = {
  environment: word(/./, ENVIRONMENT_RULE).refine(
    (text) => environmentNamed(text) !== undefined,
    ENVIRONMENT_RULE,
  ),
  user: word(USER_NAME, 'must be the name of a user'),
  port: z.preprocess(asWritten, wholeNumber(1, 65_535)),
  sudo: z.preprocess((value) => (typeof value === 'boolean' ? String(value) : asWritten(value)), flag),
  facts: z.custom<Facts>(isFactMap, 'must be a map of fact names to values'),
  facts_files: listOf(path),
  manifests: listOf(path),
  hieracrypt_group: word(NODE_NAME, NAME_RULE),
  puppet: word(/^(\w[\w.+-]*|\/\P{Cc}+)$/u, 'must be the name of a program, or its absolute path'),
  work_dir: word(/^\/[\w./@+-]*$/, 'must be an absolute path, of letters, digits and . _ / @ + -'),
};

const error = 'must be a map of settings, indented below its name';

export const sharedSchema = z.strictObject(shared, { error }).partial();

export const hostSchema = z
  .strictObject(
    {
      ...shared,
      address: word(HOST_NAME, HOST_RULE),
      groups: listOf(word(NODE_NAME, NAME_RULE)),
      node_name: word(NODE_NAME, NAME_RULE),
      certname: word(/^[a-z\d_][a-z\d_.-]{0,252}$/, 'must be a name in lower case, as Puppet requires'),
    },
    { error },
  )
  .partial();

export type SharedSettings = z.infer<typeof sharedSchema>;
export type HostSettings = z.infer<typeof hostSchema>;
