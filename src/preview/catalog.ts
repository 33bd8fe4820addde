// What templates/preview/compile.rb says of a catalog.

/** Anything that JSON lacks is `{ __ptype, __pvalue }`, as in Puppet's own rich data. */
export type CatalogValue =
  string | number | boolean | null | CatalogValue[] | { [key: string]: CatalogValue };

export interface RichValue {
  [key: string]: CatalogValue;
  /** `Sensitive`, `Binary` (in base64), `Deferred`, or the name of an object type. */
  __ptype: string;
  __pvalue: CatalogValue;
}

export interface Resource {
  type: string;
  title: string;
  /** Where it is declared, relative to the environment. */
  file: string | null;
  line: number | null;
  /** Sensitive values are here in clear, inside their wrapper. */
  parameters: Record<string, CatalogValue>;
  /** What its `source` selects in the environment: real paths, but for a symlink that is copied as one. */
  sources: string[];
  /** It has `show_diff => false`, or is a fragment of a file that has. */
  quiet: boolean;
}

export interface CompileProblem {
  /** It may hold control characters. */
  message: string;
  /** Relative to the environment. */
  file: string | null;
  line: number | null;
}

export function isRich(value: CatalogValue | undefined): value is RichValue {
  return typeof value === 'object' && value !== null && '__ptype' in value && '__pvalue' in value;
}

export function isSensitive(value: CatalogValue | undefined): value is RichValue {
  return isRich(value) && value.__ptype === 'Sensitive';
}

export function formatProblem({ message, file, line }: CompileProblem): string {
  return file === null ? message : `${file}${line === null ? '' : `:${line}`}: ${message}`;
}
