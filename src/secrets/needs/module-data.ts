// Which of a module's files are Hiera data of its own.
import { dataRulesOf } from '../../hieracrypt/find-data.js';

export const DATA_FILE_NAME = /\.(e?yaml|yml|json|conf)$/;

/** Of paths in the module that has this hiera.yaml. Its data/ counts even where that file cannot be understood. */
export function moduleDataRule(hierarchy: Uint8Array): (path: string) => boolean {
  const rules = dataRulesOf(hierarchy);
  return (path) => DATA_FILE_NAME.test(path) && (path.startsWith('data/') || rules?.couldRead(path) === true);
}
