import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { listening } from './bucket.js';

/**
 * Serves the repositories below `directory` on loopback, each connection once `hold` has ended.
 * Gives the variables that send git there for every file:// URL.
 */
export async function startGitServer(directory, cleanUps, hold = () => undefined) {
  const server = createServer({ noDelay: true, pauseOnConnect: true }, async (socket) => {
    await hold();
    const args = ['daemon', '--inetd', '--export-all', '--log-destination=none', directory];
    spawn('git', args, { stdio: [socket, socket, 'ignore'] }).on('close', () => socket.destroy());
  });
  const port = await listening(server);
  cleanUps.push(() => server.close());
  const file = join(directory, 'gitconfig');
  writeFileSync(file, `[url "git://127.0.0.1:${port}/"]\n\tinsteadOf = file:///\n`);
  return { GIT_CONFIG_GLOBAL: file };
}
