// docs/commands.md, from what each command says of itself.

/** Help is plain text. */
function escaped(text = '') {
  return text.replaceAll('<%= config.bin %>', 'pupistry').replace(/[\\|*<[`~]|\b_|_\b/g, '\\$&');
}

function table(heading, rows) {
  if (rows.length === 0) return [];
  const lines = rows.map(([name, meaning]) => `| \`${name.replaceAll('|', '\\|')}\` | ${meaning} |`);
  return [[`| ${heading} | Meaning |`, '| - | - |', ...lines].join('\n')];
}

function flagRows(flags = {}) {
  return Object.entries(flags)
    .filter(([, flag]) => !flag.hidden)
    .map(([name, { type, options, helpValue, description, default: usual, required }]) => [
      type === 'option' ? `--${name} ${options?.join('|') ?? helpValue ?? 'VALUE'}` : `--${name}`,
      `${escaped(description)}${required ? ' Required.' : ''}${usual ? ` Default: ${usual}.` : ''}`,
    ]);
}

function argumentRows(args = {}) {
  return Object.entries(args).map(([name, { description, options, required }]) => {
    const word = options?.join('|') ?? name.toUpperCase();
    return [required ? word : `[${word}]`, escaped(description)];
  });
}

function exampleLines(example) {
  const lines = typeof example === 'string' ? [example] : [`# ${example.description}`, example.command];
  return lines.map((line) => line.replaceAll('<%= config.bin %>', 'pupistry'));
}

function section([name, { summary, description, args, flags, examples }]) {
  return [
    `## ${name}`,
    [summary, description].map(escaped).join(' '),
    ['```sh', ...examples.flatMap(exampleLines), '```'].join('\n'),
    ...table('Argument or flag', [...argumentRows(args), ...flagRows(flags)]),
  ];
}

export function commandReference({ COMMANDS }) {
  const commands = Object.entries(COMMANDS).map(([id, command]) => [id.replaceAll(':', ' '), command]);
  const contents = commands.map(
    ([name, { summary }]) => `| [${name}](#${name.replaceAll(' ', '-')}) | ${escaped(summary)} |`,
  );
  return [
    '<!-- Written by "npm run docs" from src/commands. Do not edit. -->',
    '# Commands',
    '`pupistry COMMAND --help` prints the same. [Settings](settings.md) has the exit codes.',
    ['| Command | What it does |', '| - | - |', ...contents].join('\n'),
    'Every command takes these:',
    ...table('Flag', flagRows(commands[0][1].baseFlags)),
    ...commands.flatMap(section),
  ].join('\n\n');
}
