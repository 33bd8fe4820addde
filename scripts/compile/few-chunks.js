// esbuild makes a chunk for each set of import() targets that share code, and Node.js is slow to load many. So targets
// are made to import more than they need, which keeps that together. package.js takes those imports out again.
import { join, relative } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from '../lib/run.js';

const BUILDER = 'src/build/build.ts';
const WORKSTATION =
  /^src\/(build|compose|connect|deploy|doctor|fleet|inspect|local|preview|provision|puppetfile|release|render|secrets|sources|workstation)\//;
/** The daemon's poller loads no library, to stay small. */
const FRUGAL = /^src\/(cli|agent\/daemon)\/daemon\.js$/;
const FOR_VERSION = 'src/cli/streams.js';

/** What a build loads that is also for nodes: all but oclif's users, and the part of it that needs no library. */
async function sharedModules() {
  const starts = [BUILDER, 'src/cli/main.ts', 'src/cli/command.ts', 'src/settings/load.ts'];
  const options = { bundle: true, platform: 'node', format: 'esm', packages: 'external', outdir: 'unused' };
  const { inputs } = (
    await build({ absWorkingDir: ROOT, entryPoints: starts, ...options, write: false, metafile: true })
  ).metafile;
  function loadedBy(files) {
    const found = new Set(files);
    for (const file of found)
      for (const { kind, path } of inputs[file]?.imports ?? [])
        if (kind === 'import-statement') found.add(path);
    return [...found];
  }
  const all = loadedBy(starts).filter(
    (file) =>
      file.startsWith('src/') &&
      !loadedBy([file]).some((each) => WORKSTATION.test(each) || each === '@oclif/core'),
  );
  return { all, plain: all.filter((file) => loadedBy([file]).every((each) => /^(src\/|node:)/.test(each))) };
}

export async function fewChunks() {
  const shared = await sharedModules();
  return {
    name: 'few-chunks',
    setup(plugin) {
      plugin.onResolve({ filter: /^\./ }, ({ kind, path, resolveDir }) => {
        const target = relative(ROOT, join(resolveDir, path));
        const isWidened = kind === 'dynamic-import' && target.startsWith('src/') && target !== FOR_VERSION;
        return isWidened ? { path: target, namespace: 'widened' } : undefined;
      });
      plugin.onLoad({ filter: /./, namespace: 'widened' }, ({ path }) => {
        const others = FRUGAL.test(path)
          ? shared.plain
          : [...shared.all, ...(WORKSTATION.test(path) ? [BUILDER] : [])];
        const imports = others.map((file) => `import './${file}';`).join('');
        const own = `export * from './${path}';${path.startsWith('src/commands/') ? `export { default } from './${path}';` : ''}`;
        return { contents: imports + own, resolveDir: ROOT };
      });
    },
  };
}
