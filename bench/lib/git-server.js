import { spawn } from 'node:child_process';
import { createServer } from 'node:net';
import { listening } from './bucket.js';

/**
 * Serves the repositories below `directory` with git daemon on loopback, and gives their base URL. We accept the
 * connections for it, as inetd would, so that each can wait for `hold`. No measured command is charged for its work.
 */
export async function startGitServer(directory, cleanUps, hold = () => undefined) {
  const server = createServer({ noDelay: true, pauseOnConnect: true }, async (socket) => {
    await hold();
    const args = ['daemon', '--inetd', '--export-all', '--log-destination=none', `--base-path=${directory}`];
    spawn('git', args, { stdio: [socket, socket, 'ignore'] }).on('close', () => socket.destroy());
  });
  const port = await listening(server);
  cleanUps.push(() => server.close());
  return `git://127.0.0.1:${port}`;
}
