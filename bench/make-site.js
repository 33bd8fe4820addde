// Makes the benchmark's site in a folder, for trying things by hand.
import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { ScriptError, main } from '../scripts/lib/run.js';
import { USED_MODULES } from './lib/debian-modules.js';
import { wholeNumber } from './lib/options.js';
import { STANDARD_SIZE, openSite, writeSite } from './lib/site.js';

const USAGE = `Usage: node bench/make-site.js FOLDER [options]

  --modules N       Default: ${STANDARD_SIZE.modules}
  --environments N  Default: ${STANDARD_SIZE.environments}
  --url URL         Where a git server will offer FOLDER. Default: its file:// URL
  --touch           Make no site, but commit a one-line Hiera change to master of the one that is there`;

function readArguments() {
  try {
    const string = { type: 'string' };
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: { modules: string, environments: string, url: string, touch: { type: 'boolean' } },
    });
    if (positionals.length !== 1) throw new Error('Name one folder.');
    const { modules, environments } = { ...STANDARD_SIZE, ...values };
    const directory = resolve(positionals[0]);
    return {
      directory,
      base: values.url ?? pathToFileURL(directory).href.replaceAll("'", '%27'),
      touch: values.touch,
      modules: wholeNumber('modules', modules, USED_MODULES.length),
      environments: wholeNumber('environments', environments),
    };
  } catch (error) {
    throw new ScriptError(`${error.message}\n\n${USAGE}`);
  }
}

await main(async () => {
  const { directory, base, touch, ...size } = readArguments();
  const site = openSite(directory, base);
  if (touch) {
    if (!existsSync(join(directory, 'control.git'))) throw new ScriptError(`${directory} holds no site.`);
    return site.changeOneLine();
  }
  if (existsSync(directory) && readdirSync(directory).length > 0)
    throw new ScriptError(`${directory} is not empty.`);
  await writeSite(directory, base, size);
  console.log(site.url);
});
