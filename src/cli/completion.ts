import type { Command, Config } from '@oclif/core';

export interface CompletionWord {
  word: string;
  description: string;
}

/** What may stand where the cursor is. The shell lists files and directories itself. */
export type Completion = CompletionWord[] | 'files' | 'directories';

type Catalogue = Pick<Config, 'commands' | 'topics'>;

/** `words` follow "pupistry" and end with the one being typed, which may be empty. */
export function complete(catalogue: Catalogue, words: readonly string[]): Completion {
  const before = splitAtEquals(words);
  const typed = before.pop() ?? '';
  // What follows is for Puppet.
  if (before.includes('--')) return [];
  const found = candidates(catalogue, before, typed);
  return Array.isArray(found) ? found.filter(({ word }) => word.startsWith(typed)) : found;
}

/** The answer that the scripts in templates/completion read. People keep copies of those, so it must not change. */
export function formatCompletion(completion: Completion): string {
  if (!Array.isArray(completion)) return completion;
  return ['words', ...completion.map(({ word, description }) => `${word}\t${description}`)].join('\n');
}

/** `--flag=value` becomes two words. Bash has made it three already. */
function splitAtEquals(words: readonly string[]): string[] {
  return words.flatMap((word, position) => {
    if (word === '=' && words[position - 1]?.startsWith('--'))
      return position === words.length - 1 ? [''] : [];
    return /^(--[\w-]+)=(.*)$/s.exec(word)?.slice(1) ?? [word];
  });
}

function candidates(catalogue: Catalogue, before: string[], typed: string): Completion {
  if (before.at(-1) === '--config') return 'files';
  const own = withoutGlobalFlags(before);
  const commands = catalogue.commands.filter(({ hidden }) => !hidden);
  const path = own[0] === 'help' ? own.slice(1) : own;
  const command = commands.find(({ id }) => nameOf(id).every((word, position) => word === path[position]));
  if (command === undefined) return commandsBelow({ commands, topics: catalogue.topics }, path);
  return own[0] === 'help' ? [] : withinCommand(command, path.slice(nameOf(command.id).length), typed);
}

function withoutGlobalFlags(words: string[]): string[] {
  return words.filter(
    (word, position) => ![word, words[position - 1]].includes('--config') && word !== '--verbose',
  );
}

function nameOf(id: string): string[] {
  return id.split(/[: ]/);
}

function commandsBelow({ commands, topics }: Catalogue, path: string[]): CompletionWord[] {
  const described = [
    ...topics.map(({ name, description }) => ({ name: nameOf(name), description })),
    ...commands.map(({ id, summary }) => ({ name: nameOf(id), description: summary })),
  ];
  const next = new Map<string, string>();
  for (const { name, description = '' } of described) {
    if (name.slice(0, -1).join(' ') === path.join(' ')) next.set(name.at(-1) ?? '', description);
  }
  return [...next.keys()].sort().map((word) => ({ word, description: next.get(word) ?? '' }));
}

function withinCommand(command: Command.Loadable, given: string[], typed: string): Completion {
  const optionFor = (word = ''): Extract<Command.Flag.Cached, { type: 'option' }> | undefined => {
    const flag = word.startsWith('--') ? command.flags[word.slice(2)] : undefined;
    return flag?.type === 'option' ? flag : undefined;
  };
  const awaitingValue = optionFor(given.at(-1));
  if (awaitingValue !== undefined) return values(String(awaitingValue.helpValue), awaitingValue.options);
  const positionals = given.filter(
    (word, position) => !word.startsWith('-') && !optionFor(given[position - 1]),
  );
  const argument = Object.values(command.args)[positionals.length];
  if (argument !== undefined && !typed.startsWith('-'))
    return values(argument.name.toUpperCase(), argument.options);
  const offered = Object.values(command.flags).filter(
    (flag) =>
      !flag.hidden && (!given.includes(`--${flag.name}`) || (flag.type === 'option' && flag.multiple)),
  );
  return offered.map(({ name, description = '' }) => ({ word: `--${name}`, description }));
}

function values(placeholder: string, choices: readonly string[] | undefined): Completion {
  if (choices !== undefined) return choices.map((word) => ({ word, description: '' }));
  if (placeholder === 'DIR') return 'directories';
  return /\b(FILE|PATH|KEY)$/.test(placeholder) ? 'files' : [];
}
