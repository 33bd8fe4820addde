// Started by the daemon for each job. It is not a command.
import { serveDaemon } from '../dist/program/entry.js';

await serveDaemon();
