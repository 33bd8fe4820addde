// Started by the daemon for each job. It is not a command.
import { serveOneJob } from '../dist/agent/daemon/worker.js';

await serveOneJob();
// A report to a stalled store may still be on its way.
process.exit();
