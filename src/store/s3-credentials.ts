// What the AWS SDK finds by itself, and what to say when it finds no credentials.
import { getProfileName, parseKnownFiles } from '@smithy/core/config';
import { messageOf } from '../basics/errors.js';

/** The SDK's search failed, so the store was never asked. */
export class CredentialSearchError extends Error {
  constructor(override readonly cause: unknown) {
    super(messageOf(cause));
  }
}

/** The SDK's own search for a region would go on to ask the metadata service. */
export async function profileRegion(): Promise<string | undefined> {
  const region = (await parseKnownFiles({}))[getProfileName({})]?.region;
  return /^[\w-]+$/.exec(region ?? '')?.[0];
}

/** The lasting keys with which the profile in use assumes its role. */
export async function sourceProfileKeyIds(): Promise<string[]> {
  const profiles = await parseKnownFiles({});
  const names = new Set([getProfileName({})]);
  const ids: string[] = [];
  for (const name of names) {
    const source = profiles[name]?.source_profile;
    if (source === undefined) break;
    names.add(source);
    ids.push(profiles[source]?.aws_access_key_id ?? '');
  }
  return ids.filter(Boolean);
}
