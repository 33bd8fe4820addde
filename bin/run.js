#!/usr/bin/env node
import { runCommandLine } from '../dist/program/entry.js';

await runCommandLine(process.argv.slice(2));
