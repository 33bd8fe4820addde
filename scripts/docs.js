// `npm run docs`: writes the generated parts of the manual. With --check, it fails if one is stale.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { commandNames, commandTable } from './compile/chunks.js';
import { commandReference } from './docs/command-reference.js';
import { settingsJsonSchema } from './docs/settings-schema.js';
import { importSource } from './lib/import-source.js';
import { ROOT, ScriptError, main, say } from './lib/run.js';

const GENERATED = { 'docs/commands.md': commandReference, 'settings.schema.json': settingsJsonSchema };

await main(async () => {
  const source = await importSource(
    "export * from 'command-table'; export * from './settings/schema.js'; export { z } from 'zod';",
    [commandTable(commandNames())],
  );
  const COMMANDS = await source.load(source.TABLE);
  const stale = [];
  for (const [name, generate] of Object.entries(GENERATED)) {
    const filepath = join(ROOT, name);
    const text = await format(generate({ ...source, COMMANDS }), {
      ...(await resolveConfig(filepath)),
      filepath,
    });
    if (existsSync(filepath) && readFileSync(filepath, 'utf8') === text) continue;
    stale.push(name);
    if (!process.argv.includes('--check')) writeFileSync(filepath, text);
  }
  if (stale.length === 0) return;
  if (process.argv.includes('--check'))
    throw new ScriptError(`Out of date: ${stale.join(', ')}. Run "npm run docs".`);
  say(`Wrote ${stale.join(' and ')}.`);
});
