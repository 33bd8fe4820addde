// Rendering for another node, with the last build and that node's facts file. The single-file agent leaves this out.
import { checkManifests } from '../environment/runnable.js';
import { formatProblem } from '../preview/catalog.js';
import { type JobResult, runJobs } from '../preview/jobs.js';
import { type NodeChoice, maskersFor, withLookupJob } from '../preview/lookup.js';
import type { Context } from '../settings/context.js';
import { type Remark, type RenderAnswer, RenderFailure, type Renderer } from './answer.js';

export function workstationRenderer(context: Context, options: NodeChoice & { showData: boolean }): Renderer {
  return (input) =>
    withLookupJob(context, options, async (job, workspace) => {
      const { environment, manifest } = job;
      await checkManifests(environment.directory, manifest === undefined ? [] : [manifest]);
      const result = (await runJobs(context, workspace, [{ ...job, render: input }]).next())
        .value as JobResult;
      const { mask, maskMessage } = await maskersFor(result, environment, options.showData);
      const answer = result.render as (RenderAnswer & { usedStandIns: boolean }) | undefined;
      if (answer === undefined) {
        const errors = result.errors.map((one) =>
          formatProblem({ ...one, message: maskMessage(one.message) }),
        );
        throw new RenderFailure(`Puppet failed before it had rendered the templates.\n${errors.join('\n')}`);
      }
      const masking = (remark: Remark): Remark => ({ ...remark, message: maskMessage(remark.message) });
      // No text shows that it is free of them: one may be a number, or be encoded, or only choose a branch.
      const hasStandIns = answer.usedStandIns || environment.secrets !== undefined;
      let masked = false;
      const templates = answer.templates.map((filled) => {
        if ('error' in filled) return { error: masking(filled.error) };
        const clear = Buffer.from(filled.content, 'base64').toString();
        const shown = mask(clear);
        const warnings = filled.warnings.map(masking);
        const content = shown === clear ? filled.content : Buffer.from(shown).toString('base64');
        masked ||= shown !== clear;
        return { ...filled, warnings, content, hasStandIns };
      });
      return { classFailure: answer.classFailure && maskMessage(answer.classFailure), templates, masked };
    });
}
