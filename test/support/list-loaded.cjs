// Preloaded into the real command by loaded.ts. The first line of each chunk says what it was made from.
const fs = require('node:fs');

const { readFileSync } = fs;
fs.readFileSync = (path, ...rest) => {
  const content = readFileSync(path, ...rest);
  if (/\/dist\/program\/[^/]+$/.test(path))
    fs.appendFileSync(process.env.LOADED_LIST, `${/^.*/.exec(content)[0]}\n`);
  return content;
};
