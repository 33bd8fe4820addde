// What r10k notes in each environment. In a release of the gem, which has no index, nothing else says what it holds.
import * as z from 'zod';

const text = z.string().nullable().catch(null);

/** Only later versions of r10k list the modules. */
const deployRecordSchema = z.object({
  name: text,
  signature: text,
  module_deploys: z.array(z.object({ name: z.string(), version: text, sha: text })).catch([]),
});

export type DeployRecord = z.infer<typeof deployRecordSchema>;

/** One that is missing or damaged says nothing. */
export function parseDeployRecord(content: Buffer | undefined): DeployRecord {
  try {
    return deployRecordSchema.parse(JSON.parse(String(content)));
  } catch {
    return { name: null, signature: null, module_deploys: [] };
  }
}
