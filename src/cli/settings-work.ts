import { ALL_WORK, type Work } from '../settings/use.js';
import { splitAtDashes } from './dashes.js';

/** The commands of the single-file agent, less `doctor`, `hieracrypt` and `render`. */
const NODE_COMMANDS = ['apply', 'disable', 'enable', 'facts', 'pin', 'seal', 'status', 'unpin', 'upgrade'];

/** What a command line will use its settings for. */
export function workOf(command: string | undefined, argv: string[]): readonly Work[] {
  const has = (flag: string): boolean => splitAtDashes(argv)[0].some((word) => word.split('=')[0] === flag);
  if (command === undefined || ['bootstrap', 'packer'].includes(command)) return ALL_WORK;
  if (command === 'apply' && has('--local')) return ['node', 'workstation'];
  if (command === 'render') return [has('--node') ? 'workstation' : 'node'];
  const onNode = NODE_COMMANDS.includes(command) || (command === 'hieracrypt' && has('--generate'));
  return [onNode ? 'node' : 'workstation'];
}
