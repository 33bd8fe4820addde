import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { surveyFleet } from '../../src/fleet/survey.js';
import type { Member } from '../../src/format/roster.js';
import { scratch } from '../support/scratch.js';
import { type Environments, environmentsSaying } from '../support/site.js';

export function newHostKey() {
  const file = join(scratch(), 'key');
  execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', '', '-f', file]);
  return { file, key: readFileSync(`${file}.pub`, 'utf8').trim() };
}

export function newAgeKey() {
  const file = join(scratch(), 'identity');
  execFileSync('age-keygen', ['-o', file], { stdio: 'ignore' });
  return { file, recipient: execFileSync('age-keygen', ['-y', file], { encoding: 'utf8' }).trim() };
}

export function nodeMember(name: string, { key }: { key: string | null }): Member {
  return { kind: 'node', name, key };
}

/** One environment with a roster. */
export function enrolling(
  text: string,
  members: Member[],
  { name = 'master', operators = [] as string[] } = {},
): Environments {
  return { [name]: { ...environmentsSaying({ [name]: text })[name], roster: { members, operators } } };
}

/** What is left of a signed report once everything about its signature is gone. */
export function stripped(bytes: Buffer, changes = {}) {
  return JSON.stringify({ ...JSON.parse(String(bytes)), signature: undefined, claim: undefined, ...changes });
}

export async function verdicts(context: Parameters<typeof surveyFleet>[0]) {
  const { nodes, unreadable } = await surveyFleet(context);
  return Object.fromEntries([
    ...nodes.map(({ node, verified, unverified }) => [node, verified ? 'verified' : unverified]),
    ...unreadable.map(({ node, verdict, problem }) => [node, verdict ?? problem]),
  ]);
}
