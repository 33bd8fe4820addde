// What "check --json" prints. These keys are promised.

export type Severity = 'error' | 'warning';

/** What is wrong in one file. */
export interface FileFinding {
  severity: Severity;
  message: string;
  line: number | null;
  column: number | null;
}

/** A finding with its file, which is null when it concerns no one file. */
export interface Located extends FileFinding {
  file: string | null;
}

/** The file is relative to the environment. */
export interface EnvironmentProblem extends Located {
  module: string | null;
  /** Those whose catalogs it came up in. */
  nodes: string[];
}

export interface CheckProblem extends EnvironmentProblem {
  environments: string[];
}

/** A rule for pupistry/sharing.yaml. */
export interface MissingRule {
  /** A type, `tag NAME` or `puppetdb_query`. */
  what: string;
  /** YAML to paste. */
  rule: string;
  environments: string[];
  nodes: string[];
}

export interface NodeOutcome {
  name: string;
  file: string;
  passed: boolean;
}

export interface EnvironmentOutcome {
  name: string;
  passed: boolean;
  /** How many were validated, now or by an earlier check. */
  files: number;
  nodes: NodeOutcome[];
}

export interface CheckResult {
  version: string;
  puppet: string;
  passed: boolean;
  /** Whether it covered the whole build, as build.require_check asks. */
  full: boolean;
  errors: number;
  warnings: number;
  environments: EnvironmentOutcome[];
  problems: CheckProblem[];
  /** Absent when none is missing. */
  missingRules?: MissingRule[];
}

export function located(severity: Severity, file: string | null, message: string): Located {
  return { severity, message, file, line: null, column: null };
}

export function isError({ severity }: Pick<FileFinding, 'severity'>): boolean {
  return severity === 'error';
}
