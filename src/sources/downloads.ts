import type { ForgeDeclaration, SvnDeclaration, TarballDeclaration } from '../puppetfile/declaration.js';
import { DownloadSession } from './archive/session.js';
import { ForgeApi } from './forge/api.js';
import { resolveForgeModule } from './forge/resolve.js';
import type { HttpTiming } from './http/client.js';
import type { ResolvedModule, SourceContext } from './resolved-module.js';
import { SvnSource } from './svn/resolve.js';
import { TarballSource } from './tarball.js';

export type DownloadDeclaration = ForgeDeclaration | TarballDeclaration | SvnDeclaration;

/** Every source but git, for one build. */
export interface DownloadSources {
  /** May be called any number of times at once: fetches are bounded, and none is repeated. */
  resolve(declaration: DownloadDeclaration): Promise<ResolvedModule>;
  readonly forge: ForgeApi;
  /** Call it after the last `entries()`, which may need the network to replace a damaged archive. */
  close(): Promise<void>;
}

export function createDownloadSources(context: SourceContext, timing?: HttpTiming): DownloadSources {
  const session = new DownloadSession(context, timing);
  const tarballs = new TarballSource(session);
  const svn = new SvnSource(session);
  return {
    resolve(declaration): Promise<ResolvedModule> {
      switch (declaration.type) {
        case 'forge':
          return resolveForgeModule(session, declaration);
        case 'tarball':
          return tarballs.resolve(declaration);
        case 'svn':
          return svn.resolve(declaration);
      }
    },
    get forge(): ForgeApi {
      return new ForgeApi(session);
    },
    close: () => session.close(),
  };
}
