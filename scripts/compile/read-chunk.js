// The chunks are files beside this one. Their bytecode only saves time: V8 checks that it fits, and does without it.
const { readFileSync } = process.getBuiltinModule('node:fs');

// eslint-disable-next-line no-unused-vars -- loader.js, which follows this in dist/, calls it
function readChunk(name) {
  const filename = `${import.meta.dirname}/${name}`;
  const source = readFileSync(filename, 'utf8');
  try {
    const bytecode = `${import.meta.dirname}/../bytecode/${process.version}-${process.arch}/${name}.bin`;
    return { filename, source, cachedData: readFileSync(bytecode) };
  } catch {
    return { filename, source };
  }
}
