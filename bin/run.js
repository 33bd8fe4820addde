#!/usr/bin/env node
import './platform.js';

const { runCommandLine } = await import('../dist/program/entry.js');
await runCommandLine(process.argv.slice(2));
