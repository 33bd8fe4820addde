export interface RemoteRef {
  /** What the remote offers under this name: a commit, or an annotated tag. */
  id: string;
  /** The same with tags peeled. */
  peeled: string;
}

/** A remote's refs, as `git ls-remote` prints them. */
export class RefListing {
  private readonly refs = new Map<string, RemoteRef>();

  constructor(readonly text: string) {
    for (const [, id = '', name = '', peeled] of text.matchAll(
      /^([0-9a-f]{40}|[0-9a-f]{64})\t([^\n^]+)(\^\{\})?$/gm,
    )) {
      this.refs.set(name, { id: peeled ? (this.refs.get(name)?.id ?? id) : id, peeled: id });
    }
  }

  /** Looks in the order of `git rev-parse`, so a tag comes before a branch of the same name. */
  find(name: string): (RemoteRef & { name: string }) | undefined {
    const places = ['', 'refs/', 'refs/tags/', 'refs/heads/', 'refs/remotes/'].map((prefix) => prefix + name);
    for (const candidate of [...places, `refs/remotes/${name}/HEAD`]) {
      const ref = this.refs.get(candidate);
      if (ref !== undefined) return { ...ref, name: candidate };
    }
    return undefined;
  }

  /** The refs whose names start with `prefix`, by the rest of their names. */
  below(prefix: string): Map<string, RemoteRef> {
    const found = [...this.refs].filter(([name]) => name.startsWith(prefix));
    return new Map(found.map(([name, ref]) => [name.slice(prefix.length), ref]));
  }

  branches(): Map<string, RemoteRef> {
    return this.below('refs/heads/');
  }

  tags(): Map<string, RemoteRef> {
    return this.below('refs/tags/');
  }
}
