import { expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { freeze } from '../../src/release/resign.js';
import { runCli } from '../support/cli.js';
import { newSite } from '../support/site.js';

const TEXT = 'see\nFORGED\n  FORGED\rFORGED\u2028FORGED\x1b[2K';

test("a line break in another person's text starts no line, in any command that shows it", async () => {
  const site = await newSite('directory', { agent: { puppet: '/bin/true', reports: true } });
  const [node, desk] = [site.node(), site.main];
  async function shows({ file }: { file: string }, ...args: string[]) {
    const { stdout, stderr } = await runCli([...args, '--config', file]);
    expect(stdout + stderr).toContain('see\\x0aFORGED');
    expect(stdout + stderr).not.toMatch(/^\s*FORGED/m);
  }
  await site.publish('one');
  await runCli(['apply', '--config', node.file]);
  await freeze(desk, TEXT, {});
  await desk.build('two');
  for (const command of ['apply', 'status']) await shows(node, command);
  for (const command of ['push', 'channels', 'history']) await shows(desk, command);
  await disableNode(node, { reason: TEXT });
  for (const command of ['apply', 'doctor']) await shows(node, command);
  await shows(desk, 'fleet');
});
