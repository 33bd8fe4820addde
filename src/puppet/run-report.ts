import { open } from 'node:fs/promises';
import { parse } from 'yaml';
import { readFileIfExists, unlessMissing } from '../basics/files.js';
import type { ResourceCounts } from '../format/node-state.js';
import { MOST_NAMES } from './runner.js';

export const LONGEST_NAME = 200;
/** Enough for any title that another node may send, however Puppet escapes and folds it. */
const MOST_NAME_LINES = 300;

export interface RunReport {
  noop: boolean;
  /** Puppet tried a resource, or came to the end of the catalog. */
  began: boolean;
  changed: string[];
  failed: string[];
  failedWithin?: string[];
}

/** The counts in last_run_summary.yaml; null when Puppet wrote none. */
export async function readCounts(file: string): Promise<ResourceCounts | null> {
  return countsIn(String((await readFileIfExists(file)) ?? ''));
}

export function countsIn(summaryText: string): ResourceCounts | null {
  const summary = parseOrUndefined(summaryText);
  const resources = (summary as { resources?: Record<string, unknown> } | null | undefined)?.resources;
  if (typeof resources !== 'object' || resources === null) return null;
  const count = (name: string): number => Math.max(0, Math.trunc(Number(resources[name])) || 0);
  return {
    total: count('total'),
    changed: count('changed'),
    failed: Math.max(count('failed'), count('failed_to_restart')),
    skipped: count('skipped'),
    pending: Math.max(0, count('out_of_sync') - count('changed') - count('failed')),
  };
}

/**
 * The names in last_run_report.yaml. A large catalog's report runs to tens of megabytes, so this follows the
 * indentation that Puppet writes, a line at a time, and parses only the names. Values and logs are never kept.
 */
export async function readRunReport(file: string): Promise<RunReport> {
  const report: RunReport = { noop: false, began: false, changed: [], failed: [] };
  const handle = await unlessMissing(open(file));
  if (handle === undefined) return report;
  let section = '';
  let name: string[] = [];
  let inName = false;
  let containers: string[] = [];
  let inContainers = false;
  let failed = false;
  for await (const line of handle.readLines()) {
    if (/^\w/.test(line)) section = line;
    if (line === 'noop: true') report.noop = true;
    if (line === 'transaction_completed: true') report.began = true;
    if (section !== 'resource_statuses:') continue;
    if (/^ {4}evaluation_time: \d/.test(line)) report.began = true;
    inName &&= /^( {5}|$)/.test(line);
    if (line.startsWith('    resource: ')) [name, inName, failed] = [[], true, false];
    if (inName && name.length < MOST_NAME_LINES) name.push(line.slice(4));
    inContainers &&= /^ {4}[- ] /.test(line);
    if (line.startsWith('    containment_path:')) [containers, inContainers] = [[], true];
    if (inContainers && containers.length < MOST_NAMES * MOST_NAME_LINES) containers.push(line.slice(4));
    if (!failed && /^ {4}failed(_to_restart)?: true$/.test(line)) {
      failed = true;
      if (report.failed.length < MOST_NAMES) (report.failedWithin ??= []).push(...containersIn(containers));
      addName(report.failed, name);
    }
    if (line === '    changed: true' || (report.noop && !failed && line === '    out_of_sync: true')) {
      addName(report.changed, name);
    }
  }
  return report;
}

function addName(names: string[], lines: readonly string[]): void {
  if (names.length >= MOST_NAMES) return;
  const parsed = (parseOrUndefined(lines.join('\n')) as { resource?: unknown } | undefined)?.resource;
  const whole = typeof parsed === 'string' ? parsed : lines.join(' ').slice('resource: '.length);
  const name = reportedName(whole);
  if (names.at(-1) !== name || name !== whole) names.push(name);
}

export function reportedName(whole: string): string {
  return whole.length > LONGEST_NAME ? `${whole.slice(0, LONGEST_NAME - 3)}...` : whole;
}

/** The path ends with the resource itself. */
function containersIn(lines: readonly string[]): string[] {
  const path = (parseOrUndefined(lines.join('\n')) as { containment_path?: unknown } | null | undefined)
    ?.containment_path;
  return Array.isArray(path) ? path.slice(0, -1).map(String) : [];
}

function parseOrUndefined(text: string): unknown {
  try {
    return parse(text, { logLevel: 'error' });
  } catch {
    return undefined;
  }
}
