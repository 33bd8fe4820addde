// Preloaded into the real command by loaded.ts. The first line of each chunk says what it was made from.
const { appendFileSync, readFileSync } = require('node:fs');
const { Session } = require('node:inspector');

process.once('exit', () => {
  const session = new Session();
  session.connect();
  session.on('Debugger.scriptParsed', ({ params: { url } }) => {
    if (/^file:.*\/dist\/program\/[^/]+$/.test(url))
      appendFileSync(process.env.LOADED_LIST, `${/^.*/.exec(readFileSync(new URL(url), 'utf8'))[0]}\n`);
  });
  // It tells of every script that V8 holds.
  session.post('Debugger.enable');
  session.disconnect();
});
