// Runs on `npm ci` and `npm pack`, and leaves bin/run.js runnable.
await import('./compile.js');
