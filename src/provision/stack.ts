import { readFile } from 'node:fs/promises';
import { packageFile } from '../basics/package-files.js';

const FILES = { cloudformation: 'cloudformation.yaml', terraform: 'terraform.tf' };

export function readStack(format: keyof typeof FILES): Promise<string> {
  return readFile(packageFile(`templates/stacks/${FILES[format]}`), 'utf8');
}
