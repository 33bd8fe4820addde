import * as z from 'zod';
import { UsageError, messageOf } from '../../basics/errors.js';
import { lineAt } from '../../basics/text.js';
import { type Complain, parseYaml, requireQuotes } from '../../basics/yaml.js';
import { type TemplateKind, readText } from '../catalogue.js';

export const PACKER_TEMPLATES: TemplateKind = {
  folder: 'packer',
  extension: '.yaml',
  gemNames: new Map([
    ['aws_amazon-any', 'aws_amazon-linux'],
    ['aws_freebsd-10', 'aws_freebsd'],
    ['aws_ubuntu-14.04', 'aws_ubuntu'],
  ]),
};

const name = z
  .string()
  .regex(/^[A-Za-z_][\w-]*$/, 'must be a name of letters, digits, hyphens and underscores');

const templateSchema = z.strictObject({
  /** The bootstrap template that it runs. */
  bootstrap: z.string(),
  builder: name,
  plugins: z.record(name, z.strictObject({ source: z.string(), version: z.string() })).default({}),
  /** With their defaults. `source` refers to one as `${var.NAME}`. */
  variables: z.record(name, z.string()).default({}),
  source: z.record(name, z.json()),
  /** How a script gets to run as root. */
  execute_command: z.string().default("sudo sh -e '{{ .Path }}'"),
  /** Commands to run last. */
  cleanup: z.array(z.string()).default([]),
});

export type PackerTemplate = z.infer<typeof templateSchema>;
export type PackerValue = PackerTemplate['source'][string];

export async function readPackerTemplate(file: string): Promise<PackerTemplate> {
  const text = await readText(file);
  const advice = 'docs/bootstrap.md says how to write a template.';
  let values: unknown;
  try {
    const complain: Complain = (offset, reason) => {
      throw new Error(`line ${lineAt(text, offset)}: ${reason}.`);
    };
    const document = parseYaml(text, { mostTokens: 50_000 }, complain);
    requireQuotes(text, document, complain);
    // Through JSON, so that an alias that holds itself fails here.
    values = JSON.parse(JSON.stringify(document.toJS()));
  } catch (cause) {
    throw new UsageError(`Cannot read ${file}: ${messageOf(cause).split('\n')[0]}`, { advice, cause });
  }
  const result = templateSchema.safeParse(values);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new UsageError(`${file}: ${issue?.path.join('.') || 'the template'}: ${issue?.message}.`, { advice });
}
