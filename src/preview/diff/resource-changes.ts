// One node's two catalogs, compared. Values are compared in clear, and only masked ones leave this file.
import { isDeepStrictEqual } from 'node:util';
import { compareBytes } from '../../basics/text.js';
import type { Contents } from '../../inspect/diff/contents.js';
import {
  type FilePair,
  type Files,
  changeStatusOf,
  createLineComparer,
  pairFiles,
} from '../../inspect/diff/file-changes.js';
import { decode } from '../../inspect/diff/line-diff.js';
import type { FileChange } from '../../inspect/diff/result.js';
import { type CatalogValue, type Resource, isSensitive } from '../catalog.js';
import type { Compiled } from '../compile.js';
import { maskHunks } from '../mask-hunks.js';
import type { Masker } from '../masker.js';
import { hiddenAlike, shownValue, unwrapped } from '../values.js';
import { Bodies, inlineContent } from './bodies.js';
import type { ContentChange, ParameterChange, ResourceChange } from './result.js';

/** A resource, and the catalog and environment that it is in. */
interface Placed extends Resource {
  manifest: string | null;
  root: string;
}

/** Every catalog has these. */
const STRUCTURAL = /^(Stage\[main\]|Class\[(Settings|main)\])$/i;

export class CatalogComparer {
  readonly #contents: Contents;
  readonly #bodies: Bodies;
  readonly #compareLines: (pair: FilePair) => FileChange;
  readonly #compared = new Map<string, FileChange>();

  constructor(contents: Contents, withHunks: boolean) {
    this.#contents = contents;
    this.#bodies = new Bodies(contents);
    this.#compareLines = createLineComparer(contents, withHunks);
  }

  /** Without `before`, everything is added. */
  async compare(before: Compiled | undefined, after: Compiled, mask: Masker): Promise<ResourceChange[]> {
    const [old, current] = [byReference(before), byReference(after)];
    const changes: ResourceChange[] = [];
    for (const [key, { type, title, manifest, file, line }] of new Map([...old, ...current])) {
      const [from, to] = [old.get(key), current.get(key)];
      const parameters = to ? parameterChanges(from, to, mask) : [];
      const contents = to ? await this.contentChanges(from, to, mask) : [];
      if (from && to && parameters.length === 0 && contents.length === 0) continue;
      const status = changeStatusOf(from, to);
      changes.push({ type, title: mask(title), status, manifest, file, line, parameters, contents });
    }
    return changes;
  }

  private async contentChanges(from: Placed | undefined, to: Placed, mask: Masker): Promise<ContentChange[]> {
    const inline = inlineContent(to);
    if (from && inline !== undefined && inlineContent(from)?.equals(inline) === true) return [];
    const before: Files = from ? await this.#bodies.of(from, from.root) : new Map<string, never>();
    const hidden = [from, to].some((side) => side !== undefined && hidesContent(side));
    return pairFiles(before, await this.#bodies.of(to, to.root)).map((pair) => {
      const [was, executable] = [pair.from?.mode === '100755', pair.to?.mode === '100755'];
      const named = {
        ...{ path: pair.path === '' ? null : mask(pair.path), status: pair.status },
        ...(pair.to !== null && was !== executable && { executable }),
      };
      if (hidden) return { ...named, insertions: 0, deletions: 0, omitted: 'hidden' };
      const { insertions, deletions, omitted, hunks } = this.lines(pair);
      return {
        ...{ ...named, insertions, deletions, omitted: omitted === 'data' ? 'hidden' : omitted },
        ...(hunks !== undefined && {
          hunks: maskHunks(hunks, [this.text(pair.from), this.text(pair.to)], mask),
        }),
      };
    });
  }

  private text(version: FilePair['from']): string {
    return version === null ? '' : decode(this.#contents.read(version).toString('latin1'));
  }

  private lines(pair: FilePair): FileChange {
    const key = `${pair.from?.sha256} ${pair.to?.sha256}`;
    const change = this.#compared.get(key) ?? this.#compareLines(pair);
    this.#compared.set(key, change);
    return change;
  }
}

function hidesContent({ quiet, parameters: { content, source = null } }: Resource): boolean {
  return quiet || isSensitive(content) || [source].flat().some(isSensitive);
}

function byReference(compiled: Compiled | undefined): Map<string, Placed> {
  const placed = new Map<string, Placed>();
  const root = compiled?.job.environment.directory ?? '';
  for (const { manifest, resources } of compiled?.catalogs ?? []) {
    for (const resource of resources) {
      const reference = `${resource.type}[${resource.title}]`;
      if (!STRUCTURAL.test(reference))
        placed.set(`${manifest}\0${reference}`, { ...resource, manifest, root });
    }
  }
  return placed;
}

function parameterChanges(from: Resource | undefined, to: Resource, mask: Masker): ParameterChange[] {
  const [old, current] = [from ? otherParameters(from) : {}, otherParameters(to)];
  return [...new Set([...Object.keys(old), ...Object.keys(current)])].sort(compareBytes).flatMap((name) => {
    const [before, after] = [old[name] ?? null, current[name] ?? null];
    if (isDeepStrictEqual(unwrapped(before), unwrapped(after))) return [];
    const show = (value: CatalogValue, other: CatalogValue): CatalogValue =>
      shownValue(hiddenAlike(value, other), mask);
    return [{ name, from: show(before, after), to: show(after, before) }];
  });
}

function otherParameters(resource: Resource): Record<string, CatalogValue> {
  return inlineContent(resource) === undefined
    ? resource.parameters
    : { ...resource.parameters, content: null };
}
