// One share of what `npm test` installs, so that .ci/run can do the three side by side.
import { ensureLibraries } from './lib/libraries.js';
import { PROGRAMS, TEST_PROGRAMS, ensurePrograms } from './lib/programs.js';
import { ScriptError, main } from './lib/run.js';

const SHARES = {
  libraries: ensureLibraries,
  apt: () => ensurePrograms(TEST_PROGRAMS.filter((name) => PROGRAMS[name].apt !== undefined)),
  conda: () => ensurePrograms(TEST_PROGRAMS.filter((name) => PROGRAMS[name].apt === undefined)),
};

await main(() => {
  if (!Object.hasOwn(SHARES, process.argv[2]))
    throw new ScriptError(`Give one of: ${Object.keys(SHARES).join(', ')}.`);
  SHARES[process.argv[2]]();
});
