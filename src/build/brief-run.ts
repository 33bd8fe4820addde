import { setFlagsFromString } from 'node:v8';

const COSTLY_OPTIMISATIONS = ['turbo-inlining', 'wasm-tier-up', 'wasm-dynamic-tiering'];
/** That of Node.js 24. V8 complains on stderr of a flag that it has dropped. */
const NEWEST_KNOWN_V8 = 13;

/**
 * A build is over before V8's costlier optimisations pay: they took a third of this process's time.
 * The flags are put back afterwards, since V8 refuses stored bytecode while they differ.
 */
export async function asBriefRun<T>(work: () => Promise<T>): Promise<T> {
  if (parseInt(process.versions.v8) > NEWEST_KNOWN_V8) return work();
  for (const flag of COSTLY_OPTIMISATIONS) setFlagsFromString(`--no-${flag}`);
  try {
    return await work();
  } finally {
    for (const flag of COSTLY_OPTIMISATIONS) setFlagsFromString(`--${flag}`);
  }
}
