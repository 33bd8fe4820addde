#!/usr/bin/env node
import { runCommandLine } from '../dist/program/loader.js';

await runCommandLine(process.argv.slice(2));
