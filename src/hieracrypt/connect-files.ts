// What Connect files include and import. No level names those files, and a path may rest on other values, so each node's
// files are read as its Puppet will read them.
import { decodeLeniently, decodeText } from '../basics/decode.js';
import { ConnectError, type Place } from '../connect/faults.js';
import { type ConnectLevel, loadTable } from '../connect/load.js';
import { type Backend, RepoFiles, surveyConnect } from '../connect/survey.js';
import { memo } from '../basics/tasks.js';
import { excerpt } from '../basics/text.js';
import { isFactMap } from '../facts/facts.js';
import { CONNECT_BACKENDS, HieraConfig } from '../hiera/config.js';
import { type HieraFile, datadirFor, environmentFor, selectFiles } from '../hiera/select.js';
import { parseVariable } from '../hiera/template.js';
import { valueOf } from '../hiera/variables.js';
import type { DataAccess, Grant } from './access.js';
import { type ControlFiles, inFile } from './readers.js';

/** Stops an evaluation, which cannot wait for git. */
class NotLoaded extends Error {
  constructor(readonly files: readonly string[]) {
    super();
  }
}

/** Each grant, with the files that its levels lead to. Refuses one that would stay in clear. */
export async function withIncludedFiles(access: DataAccess, control: ControlFiles): Promise<Grant[]> {
  const repo = new RepoFiles(access.tree, (paths, limit) => control.read(paths, limit));
  const config = HieraConfig.strict(decodeText(access.hierarchyFile));
  const leadsOn = memo<boolean>();
  const mayLeadOn = ({ file }: ConnectLevel): boolean =>
    leadsOn(file, () => /\b(include|import)\b/.test(decodeLeniently(repo.parsed.content(file))));
  const grants = [...access.grants];
  for (const backend of Object.values(CONNECT_BACKENDS)) {
    // Also what only a node that is not enrolled yet would read.
    for (const [file, at] of (await surveyConnect(config, backend, repo)).named)
      refuseIfInClear(access, file, at);
    for (const [position, grant] of grants.entries()) {
      const levels = inFile(grant.file, () => levelsOf(access, grant, backend));
      await repo.load(levels.map(({ file }) => file));
      while (levels.some(mayLeadOn)) {
        try {
          grants[position] = inFile(grant.file, () => follow(access, repo, grant, { backend, levels }));
          break;
        } catch (error) {
          if (!(error instanceof NotLoaded)) throw error;
          await repo.load(error.files);
        }
      }
    }
  }
  return grants;
}

type NamedLevel = ConnectLevel & { name: string };

function levelsOf(access: DataAccess, { facts }: Grant, backend: Backend): NamedLevel[] {
  return access.levels
    .filter((level) => level.backend === backend)
    .flatMap((level) =>
      level.locations.flatMap((location) => {
        const { files } = selectFiles({ ...access, levels: [{ ...level, locations: [location] }] }, facts);
        return files.map(({ path }) => ({
          file: path,
          name: level.name,
          datadir: datadirFor(location, facts, access.environment),
        }));
      }),
    );
}

function follow(
  access: DataAccess,
  repo: RepoFiles,
  grant: Grant,
  { backend, levels }: { backend: Backend; levels: NamedLevel[] },
): Grant {
  const files = new Map<string, HieraFile>(grant.files.map((file) => [file.path, file]));
  const steering = new Set(grant.steering);
  loadTable({
    levels,
    files: repo.parsed,
    glob(pattern) {
      const found = access.tree.glob(pattern);
      if (found.every((file) => repo.has(file))) return found;
      throw new NotLoaded(found);
    },
    variable: (name, at) => variableOf(access, grant, name, at),
    follower: {
      upstream: backend === CONNECT_BACKENDS.upstream,
      reached(path, { at, level, variables }) {
        const source = refuseIfInClear(access, path, at);
        if (!files.has(path))
          files.set(path, { path, source, level: levels[level]?.name ?? '', included: true });
        for (const name of variables) steering.add(name.replace(/^::/, ''));
      },
    },
  });
  steering.delete('environment');
  return { ...grant, files: [...files.values()], steering: [...steering] };
}

/** What the node file leaves out is not taken as empty, since the node would then read other files than it was given. */
function variableOf({ environment }: DataAccess, { facts }: Grant, written: string, at: Place): string {
  const variable = parseVariable(written);
  const value = valueOf(variable, facts, environmentFor(facts, environment));
  if (value === null) return '';
  if (value !== undefined && !isFactMap(value) && !Array.isArray(value)) return (value as number).toString();
  throw new ConnectError(
    at,
    `a path rests on %{${written}}, whose value is not known here`,
    `Put "${variable.name}" in the node file, with the text that it has on that node.`,
  );
}

/** Gives the file that the path leads to. */
function refuseIfInClear({ tree, withheld, isPublic }: DataAccess, path: string, at: Place): string {
  const source = tree.findFile(path) as string;
  if (withheld.has(source) || isPublic(source)) return source;
  throw new ConnectError(
    at,
    `this may read ${excerpt(source)}, which no datadir covers, so it would be in clear`,
    "Move it into a datadir below the repo's root, or list it in build.hieracrypt_public.",
  );
}
