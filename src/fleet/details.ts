// How much of nodes' runs and errors a look at the whole fleet keeps and shows.
import { UsageError } from '../basics/errors.js';
import type { Context } from '../settings/context.js';
import { readOperatorKeys } from '../workstation/operator-keys.js';
import { divideByErrors, openFleetErrors } from './failures.js';
import type { PageExtras } from './page-runs.js';
import { lastRunFailed } from './standing.js';
import type { ViewOptions } from './survey.js';

export interface Details extends Pick<ViewOptions, 'wantsRuns' | 'finish'> {
  /** Filled in by `finish`. */
  extras: PageExtras;
}

interface Asked {
  html?: string | undefined;
  check?: boolean | undefined;
  wait?: boolean | undefined;
  errors?: boolean | undefined;
}

/** Pages, monitors and CI logs are read by others than the operator, so those get errors only when asked. */
export async function planDetails(context: Context, { html, check, wait, errors }: Asked): Promise<Details> {
  const hasPage = html !== undefined;
  const showsErrors = errors === true || !(hasPage || check === true || wait === true);
  const keys = showsErrors ? await readOperatorKeys(context) : [];
  if (errors === true && keys.length === 0) {
    throw new UsageError('--errors needs build.identity.', {
      advice: 'Set it to the file of a private key whose public half is in pupistry/operators.',
    });
  }
  const extras: PageExtras = {};
  return {
    extras,
    wantsRuns: (report) => hasPage || (showsErrors && lastRunFailed(report)),
    async finish(view, { readable }) {
      extras.reports = readable;
      if (!showsErrors) return {};
      extras.errors = await openFleetErrors(view, readable, keys);
      return { failures: divideByErrors(view.failures, readable, extras.errors) };
    },
  };
}
