// Turns what `--runtime` names into a checked `node` binary.
import { createReadStream, createWriteStream } from 'node:fs';
import { chmod, mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { readUpTo } from '../../basics/bounded-read.js';
import { digestFile } from '../../basics/digest.js';
import { PupistryError, RefusedError, UsageError, messageOf } from '../../basics/errors.js';
import { unlessMissing } from '../../basics/files.js';
import { runProgram } from '../../basics/program.js';
import { MiB, formatBytes } from '../../basics/units.js';
import { LARGEST_PUBLISHED_FILE, PLATFORMS, type Platform } from '../../format/bootstrap-record.js';
import type { Context } from '../../settings/context.js';
import { resolvePath } from '../../settings/values.js';

export interface RuntimeRequest {
  platform: Platform;
  /** Undefined for the official release. */
  file: string | undefined;
}

export interface FileToPublish {
  path: string;
  version: string | null;
}

/** As in package.json, and in bootstrap/pieces/common.sh. */
const OLDEST_NODE = '20.19.0';
const ELF_MACHINES: Record<Platform, number> = { 'linux-x64': 62, 'linux-arm64': 183 };
const MAGIC = { elf: '7f454c46', xz: 'fd377a585a00' };
const OFFICIAL = 'Name an official Linux release of Node.js, or leave out =FILE to download one.';

export function parseRuntimes(values: readonly string[]): RuntimeRequest[] {
  const requests = values.map((value) => {
    const [, name, file] = /^([^=]*)(?:=(.+))?$/s.exec(value) ?? [];
    const platform = PLATFORMS.find((known) => known === name);
    if (platform !== undefined) return { platform, file: file && resolvePath('.', file) };
    throw new UsageError(`--runtime cannot be "${value}".`, {
      advice: `Give ${PLATFORMS.join(' or ')}, with =FILE if you have the release already; or "none" alone.`,
    });
  });
  if (new Set(requests.map(({ platform }) => platform)).size === requests.length) return requests;
  throw new UsageError('--runtime names one platform twice.');
}

export async function prepareRuntime(
  context: Context,
  request: RuntimeRequest,
  parent: string,
): Promise<FileToPublish> {
  const { platform } = request;
  const work = join(parent, platform);
  await mkdir(work);
  const source = request.file ?? (await download(context, platform, work));
  const name = request.file ?? `The download for ${platform}`;
  const status = await unlessMissing(stat(source));
  if (status?.isFile() !== true) throw new UsageError(`There is no file ${source}.`, { advice: OFFICIAL });
  if (status.size > LARGEST_PUBLISHED_FILE) throw tooLarge(name);

  // Always a copy, so that what is checked is what is published.
  const path = join(work, 'node');
  const start = (await readUpTo(source, 8)).toString('hex');
  let version: string | null = null;
  if (start.startsWith(MAGIC.elf)) await pipeline(createReadStream(source), createWriteStream(path));
  else version = await extract(source, start.startsWith(MAGIC.xz), path, name);
  checkBinary(await readFile(path), platform, name);
  version ??= await askVersion(path, platform, name);
  const { default: semver } = await import('semver');
  if (version !== null && !semver.gte(version, OLDEST_NODE)) {
    throw new UsageError(`${name} is Node.js ${version}, and Pupistry needs ${OLDEST_NODE} or later.`, {
      advice: OFFICIAL,
    });
  }
  return { path, version };
}

/** Writes a release's bin/node, and returns the version in its folder's name. */
async function extract(tarball: string, isXz: boolean, target: string, name: string): Promise<string | null> {
  const { Parser } = await import('tar');
  const chunks: Buffer[] = [];
  let found: string | undefined;
  const parser = new Parser({
    strict: true,
    onReadEntry(entry): void {
      if (found !== undefined || entry.type !== 'File' || !/^(\.\/)?([^/]+\/)?bin\/node$/.test(entry.path)) {
        entry.resume();
      } else if (entry.size > LARGEST_PUBLISHED_FILE) {
        parser.abort(tooLarge('bin/node'));
      } else {
        found = entry.path;
        entry.on('data', (chunk: Buffer) => chunks.push(chunk));
      }
    },
  });
  const input = isXz ? await unxz(tarball) : createReadStream(tarball);
  try {
    await new Promise((resolve, reject) => {
      input.on('error', reject).pipe(parser.on('error', reject).on('end', resolve));
    });
  } catch (cause) {
    throw new UsageError(`${name} is neither a Linux program nor a whole tarball: ${messageOf(cause)}.`, {
      advice: OFFICIAL,
      cause,
    });
  } finally {
    input.destroy();
  }
  if (found === undefined) throw new UsageError(`${name} has no bin/node in it.`, { advice: OFFICIAL });
  await writeFile(target, chunks);
  return /node-v([1-9]\d{0,3}\.\d{1,4}\.\d{1,4})-/.exec(found)?.[1] ?? null;
}

async function unxz(file: string): Promise<Readable> {
  const installAdvice = 'Install xz, or use the .tar.gz release.';
  const { exitCode, stdout, stderr } = await runProgram('xz', ['--decompress', '--stdout', file], {
    installAdvice,
  });
  if (exitCode !== 0) throw new UsageError(`Cannot unpack ${file}: ${stderr.trim()}`, { advice: OFFICIAL });
  return Readable.from([stdout]);
}

function checkBinary(bytes: Buffer, platform: Platform, name: string): void {
  const isElf = bytes.length > 64 && bytes.toString('hex', 0, 4) === MAGIC.elf;
  if (!isElf || bytes.readUInt16LE(18) !== ELF_MACHINES[platform]) {
    throw new UsageError(`${name} is not a program for ${platform}.`, { advice: OFFICIAL });
  }
  // A distribution's own node is a few kilobytes, and the rest is in a library that nodes lack.
  if (bytes.length < 8 * MiB && bytes.includes('libnode.so')) {
    throw new UsageError(`${name} needs libnode.so, so it would not run on a blank machine.`, {
      advice: OFFICIAL,
    });
  }
}

/** Null where it cannot run here. The script checks it again on each node. */
async function askVersion(path: string, platform: Platform, name: string): Promise<string | null> {
  if (platform !== `${process.platform}-${process.arch}`) return null;
  await chmod(path, 0o700);
  const result = await runProgram(path, ['--version'], { timeoutSeconds: 60 }).catch(() => undefined);
  if (result === undefined) return null;
  const version = /^v(\d+\.\d+\.\d+)/.exec(result.stdout.toString())?.[1];
  if (version === undefined && result.exitCode === 0)
    throw new UsageError(`${name} is not Node.js.`, { advice: OFFICIAL });
  return version ?? null;
}

async function download(context: Context, platform: Platform, work: string): Promise<string> {
  const { nodejs_url: base, nodejs_series: series } = context.settings.bootstrap;
  const at = (path: string): URL => new URL(`${base.replace(/\/+$/, '')}/${path}`);
  const { HttpClient } = await import('../../sources/http/client.js');
  const client = new HttpClient(context);
  const [sums, tarball] = [join(work, 'SHASUMS256.txt'), join(work, 'release.tar.gz')];
  const save = (url: URL, file: string, maxBytes: number): Promise<void> =>
    client
      .get({ url, maxBytes }, (body) => writeFile(file, body))
      .catch((cause: unknown) => {
        throw new PupistryError(`Cannot download Node.js ${series} for ${platform}: ${messageOf(cause)}`, {
          advice: `Check bootstrap.nodejs_url, or name a release that you have: --runtime ${platform}=FILE`,
          cause,
        });
      });
  try {
    await save(at(`latest-v${series}.x/SHASUMS256.txt`), sums, MiB);
    const line = new RegExp(
      `^([0-9a-f]{64}) +(node-(v${series}\\.\\d+\\.\\d+)-${platform}\\.tar\\.gz)\\r?$`,
      'm',
    );
    const [, expected, name, version] = line.exec(await readFile(sums, 'utf8')) ?? [];
    if (name === undefined) {
      throw new PupistryError(`The list of Node.js ${series} releases has none for ${platform}.`, {
        advice: 'Check bootstrap.nodejs_series and bootstrap.nodejs_url.',
      });
    }
    context.log.info(`Downloading ${name}.`);
    await save(at(`${version}/${name}`), tarball, LARGEST_PUBLISHED_FILE);
    if ((await digestFile(tarball)).sha256 === expected) return tarball;
    throw new RefusedError(`${name} does not match its checksum in SHASUMS256.txt.`, {
      advice: 'Try again. If it fails again, do not trust that server or the proxy before it.',
    });
  } finally {
    client.close();
  }
}

function tooLarge(name: string): UsageError {
  return new UsageError(`${name} is larger than ${formatBytes(LARGEST_PUBLISHED_FILE)}.`, {
    advice: OFFICIAL,
  });
}
