// Rendering for another node, with the last build and that node's facts file. The single-file agent leaves this out.
import { checkManifests } from '../environment/runnable.js';
import { formatProblem } from '../preview/catalog.js';
import { type JobResult, runJobs } from '../preview/jobs.js';
import { type NodeChoice, maskersFor, withLookupJob } from '../preview/lookup.js';
import { secretFinder } from '../preview/stand-ins.js';
import type { Context } from '../settings/context.js';
import { type Remark, type RenderAnswer, RenderFailure, type Renderer } from './answer.js';

export function workstationRenderer(context: Context, options: NodeChoice & { showData: boolean }): Renderer {
  return (input) =>
    withLookupJob(context, options, async (job, workspace) => {
      const { environment, node, manifest } = job;
      await checkManifests(environment.directory, manifest === undefined ? [] : [manifest]);
      const result = (await runJobs(context, workspace, [{ ...job, render: input }]).next())
        .value as JobResult;
      const { mask, maskMessage } = await maskersFor(result, environment, options.showData);
      const answer = result.render as RenderAnswer | undefined;
      if (answer === undefined) {
        const errors = result.errors.map((one) =>
          formatProblem({ ...one, message: maskMessage(one.message) }),
        );
        throw new RenderFailure(`Puppet failed before it had rendered the templates.\n${errors.join('\n')}`);
      }
      const masking = (remark: Remark): Remark => ({ ...remark, message: maskMessage(remark.message) });
      const hasStandIn = secretFinder(environment.secrets, node);
      let masked = false;
      const templates = answer.templates.map((filled) => {
        if ('error' in filled) return { error: masking(filled.error) };
        const clear = Buffer.from(filled.content, 'base64').toString();
        const shown = mask(clear);
        const warnings = filled.warnings.map(masking);
        if (hasStandIn(clear))
          warnings.push({
            message: 'It has a stand-in for a secret, which only the node can open.',
            line: null,
          });
        if (shown === clear) return { ...filled, warnings };
        masked = true;
        return { ...filled, warnings, content: Buffer.from(shown).toString('base64') };
      });
      return { classFailure: answer.classFailure && maskMessage(answer.classFailure), templates, masked };
    });
}
