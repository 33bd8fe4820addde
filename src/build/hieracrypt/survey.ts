// "hieracrypt --list" and "--explain": who would read what, if the control repo were built now.
import { posix } from 'node:path';
import { PupistryError, UsageError, inContext } from '../../basics/errors.js';
import { didYouMean } from '../../basics/suggest.js';
import { type Reader, readerLabel } from '../../format/data-package.js';
import { keyOfPath, secretPath } from '../../format/secret.js';
import { type DataAccess, type Grant, packagedFiles, unreadFiles } from '../../hieracrypt/access.js';
import { CommitData } from '../../hieracrypt/commit-data.js';
import { whyForWorkstations } from '../../hieracrypt/find-data.js';
import type { PublicKey } from '../../hieracrypt/public-key.js';
import { isSecretBranch, originOfBranch } from '../../secrets/delivery/branches.js';
import { EnvironmentSecrets, needsKey } from '../../secrets/delivery/environment-secrets.js';
import type { Need } from '../../secrets/needs/needs.js';
import type { Context } from '../../settings/context.js';
import { withCache } from '../../sources/cache-turns.js';
import { type Branch, controlRepos, listBranches } from '../../sources/control-branches.js';
import { GitSources } from '../../sources/git/git-sources.js';
import { BuildFindings } from '../findings.js';
import { type Head, openBranches } from '../heads.js';
import { namedEnvironments, selectBranches, unknownBranch } from '../selection.js';
import { coverageWarnings } from './warnings.js';

export interface ListedEnvironment {
  name: string;
  commit: string;
  nodes: (Reader & { keyType: PublicKey['type']; fileCount: number; secretCount?: number })[];
  /** Withheld, and in no package. */
  unreadFiles: string[];
  publicFiles: string[];
  /** This, and each `secretCount`, only where there are secrets or files to decrypt. */
  secrets?: { unread: string[]; delivered: boolean };
}

export interface ExplainedNode extends Reader {
  environment: string;
  /** In the order that Hiera reads them. */
  files: { path: string; level: string; public: boolean }[];
  lackingFacts: string[];
  /** Absent when its data names none. */
  secrets?: ExplainedSecret[];
  /** It gets no package, since it needs secrets and the branch is not in build.secret_branches. */
  denied?: true;
}

export type ExplainedSecret = Pick<Need, 'key' | 'format' | 'file' | 'line'>;

interface Surveyed {
  branch: Branch;
  secrets: EnvironmentSecrets | undefined;
  needsOf(grant: Grant): Need[];
  /** Whether the branch is in build.secret_branches. */
  delivered: boolean;
}

export interface ExplainedFile {
  environment: string;
  path: string;
  /** True when it is in the artifact in clear. */
  public: boolean;
  nodes: (Reader & { level: string; /** Only for a secret. */ formats?: string[]; denied?: true })[];
}

export interface Explanation {
  nodes: ExplainedNode[];
  files: ExplainedFile[];
}

export async function listAccess(
  context: Context,
  environments: readonly string[] = [],
): Promise<{ environments: ListedEnvironment[] }> {
  const listed = await survey(context, environments, (access, surveyed) => ({
    name: access.environment,
    commit: surveyed.branch.commit,
    nodes: access.grants.map((grant) => ({
      ...readerOf(grant),
      keyType: grant.key.type,
      fileCount: packagedFiles(access, grant).length,
      ...(surveyed.secrets && { secretCount: new Set(surveyed.needsOf(grant).map(({ key }) => key)).size }),
    })),
    unreadFiles: unreadFiles(access),
    publicFiles: access.tree.items
      .filter(
        ({ type, path }) =>
          type === 'file' && access.isPublic(path) && access.rules.levelOf(path) !== undefined,
      )
      .map(({ path }) => path),
    ...(surveyed.secrets && {
      secrets: { unread: unreadSecrets(access, surveyed), delivered: surveyed.delivered },
    }),
  }));
  return { environments: listed };
}

function unreadSecrets({ grants }: DataAccess, surveyed: Surveyed): string[] {
  const read = new Set(grants.flatMap((grant) => surveyed.needsOf(grant).map(({ key }) => key)));
  return [...(surveyed.secrets?.stored.keys() ?? [])].filter((key) => !read.has(key));
}

/** `subject` is the name of a node or group, the path of a file in the control repo, or the key of a secret. */
export async function explainAccess(
  context: Context,
  subject: string,
  environments: readonly string[] = [],
): Promise<Explanation> {
  const known = new Set<string>();
  const path = posix.normalize(subject);
  const found = await survey(context, environments, (access, surveyed) => {
    for (const name of [...access.grants.map(readerLabel), ...access.withheld]) known.add(name);
    const named = access.grants.filter(
      (grant) =>
        grant.file === path ||
        [grant.name, readerLabel(grant)].some((name) => name.toLowerCase() === subject.toLowerCase()),
    );
    return {
      nodes: named.map((grant) => explainNode(access, grant, surveyed)),
      files: [
        ...explainFile(access, surveyed, path),
        ...explainSecret(access, surveyed, keyOfPath(path) ?? subject),
      ],
    };
  });
  const explanation = {
    nodes: found.flatMap(({ nodes }) => nodes),
    files: found.flatMap(({ files }) => files),
  };
  if (explanation.nodes.length + explanation.files.length > 0) return explanation;
  throw new UsageError(`The control repo has no node, group or file "${subject.slice(0, 200)}".`, {
    advice: didYouMean(subject, known) ?? 'Commit and push it first. A path starts at the root of the repo.',
  });
}

function explainNode(access: DataAccess, grant: Grant, surveyed: Surveyed): ExplainedNode {
  const needs = surveyed.needsOf(grant);
  const packaged = new Set(packagedFiles(access, grant));
  return {
    environment: access.environment,
    ...explainReader(grant, surveyed),
    files: grant.files.map((file) => ({ path: file.path, level: file.level, public: !packaged.has(file) })),
    lackingFacts: grant.lacking,
    ...(needs.length > 0 && {
      secrets: needs.map(({ key, format, file, line }) => ({ key, format, file, line })),
    }),
  };
}

function explainSecret(
  { grants, environment }: DataAccess,
  surveyed: Surveyed,
  key: string,
): ExplainedFile[] {
  if (surveyed.secrets?.stored.has(key) !== true) return [];
  const nodes = grants.flatMap((grant) => {
    const own = surveyed.needsOf(grant).filter((need) => need.key === key);
    const level = grant.files.find(({ source }) => source === own[0]?.file)?.level;
    return level === undefined
      ? []
      : [
          {
            ...explainReader(grant, surveyed),
            level,
            formats: [...new Set(own.map(({ format }) => format))],
          },
        ];
  });
  return [{ environment, path: secretPath(key), public: false, nodes }];
}

function explainFile(
  { tree, grants, withheld, environment, isPublic }: DataAccess,
  surveyed: Surveyed,
  path: string,
): ExplainedFile[] {
  const real = tree.findFile(path);
  if (real === undefined) return [];
  const nodes = grants.flatMap((grant) => {
    const reading = grant.files.find(({ source }) => source === real);
    return reading === undefined ? [] : [{ ...explainReader(grant, surveyed), level: reading.level }];
  });
  const isWithheld = withheld.has(real) || (whyForWorkstations(real) !== undefined && !isPublic(real));
  return [{ environment, path, public: !isWithheld, nodes }];
}

function explainReader(grant: Grant, { secrets, delivered }: Surveyed): Reader & { denied?: true } {
  const denied = !delivered && secrets !== undefined && needsKey(secrets.shareOf(grant));
  return { ...readerOf(grant), ...(denied && { denied }) };
}

function readerOf({ kind, name }: Reader): Reader {
  return { name, kind };
}

function survey<T>(
  context: Context,
  environments: readonly string[],
  examine: (access: DataAccess, surveyed: Surveyed) => T,
): Promise<T[]> {
  const { settings, log } = context;
  controlRepos(settings);
  if (!settings.build.hieracrypt)
    log.warn('build.hieracrypt is false, so for now every node can read all of the data.');
  return withCache(context, async (directory) => {
    const git = new GitSources({ ...context, offline: false }, directory);
    try {
      const heads = await fetchHeads(context, git, environments);
      const results: T[] = [];
      for (const { branch, tree } of heads) {
        const work = async (): Promise<T> => {
          const commit = new CommitData(tree, branch.environment, settings);
          const access = await commit.access();
          for (const warning of coverageWarnings(access)) log.warn(`Branch ${branch.label}: ${warning}`);
          const secrets = await EnvironmentSecrets.open(await commit.files(), access, settings);
          const needsOf = (grant: Grant): Need[] => secrets?.shareOf(grant).needs ?? [];
          const delivered = await isSecretBranch(settings, originOfBranch(branch));
          return examine(access, { branch, secrets, needsOf, delivered });
        };
        results.push(await inContext(`Branch ${branch.label}`, work()));
      }
      return results;
    } finally {
      git.close();
    }
  });
}

async function fetchHeads(context: Context, git: GitSources, texts: readonly string[]): Promise<Head[]> {
  const all = await listBranches(context.settings, git);
  const named = namedEnvironments(context.settings, all, texts);
  const unknown = named.find((name) => !all.some(({ environment }) => environment === name));
  if (unknown !== undefined) throw unknownBranch(all, unknown);
  const findings = new BuildFindings(context.log);
  const heads = await openBranches(selectBranches(all, named), named, { ...context, git, findings });
  if (findings.broken.size > 0) throw new PupistryError(findings.describeBroken());
  return heads;
}
