// `node run-cached.cjs BUNDLE ARGS...` runs a CommonJS bundle, with the bytecode that its first whole run left beside it.
const { existsSync, readFileSync, writeFileSync } = require('node:fs');
const { Script } = require('node:vm');

const [filename] = process.argv.splice(2, 1);
const cache = `${filename}.bin`;
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
const script = new Script(`(function (require) {${readFileSync(filename, 'utf8')}\n})`, {
  filename,
  cachedData,
});
if (cachedData === undefined) process.once('exit', () => writeFileSync(cache, script.createCachedData()));
script.runInThisContext()(require);
