import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

// Many tests run bin/run.js, which must not be older than the source.
export default function compileFirst() {
  const script = fileURLToPath(new URL('../../scripts/compile.js', import.meta.url));
  execFileSync(process.execPath, [script], { stdio: 'inherit' });
}
