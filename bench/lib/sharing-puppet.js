// A stand-in for Puppet that asks what the real one would. It exports FOLDER/exports.json, and notes what it collected.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';

const [folder, ...args] = process.argv.slice(2);

async function ask(question) {
  const socket = connect(readFileSync(join(args[args.indexOf('--libdir') + 1], 'socket-path'), 'utf8'));
  socket.write(`${JSON.stringify(question)}\n`);
  const { answer, error } = JSON.parse(await text(socket));
  if (error !== undefined) throw new Error(error);
  return answer;
}

if (args.includes('--libdir')) {
  await ask({ question: 'start' });
  const collected = await ask({ question: 'collect', type: 'Sshkey', filter: null });
  const exports = JSON.parse(readFileSync(join(folder, 'exports.json'), 'utf8'));
  await ask({ question: 'compiled', offer: { facts: {}, exports, classes: [], tags: [] } });
  writeFileSync(join(folder, 'collected.new'), JSON.stringify(collected));
  renameSync(join(folder, 'collected.new'), join(folder, 'collected.json'));
}
