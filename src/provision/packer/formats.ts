// One image, in each of the three syntaxes that Packer reads.
import type { PackerTemplate, PackerValue } from './template.js';

export interface Image extends PackerTemplate {
  /** Shell commands, run as root. */
  commands: string[];
}

type Body = Record<string, PackerValue>;

const SOURCE = 'pupistry';
/** In HCL a map is a block, apart from these, whose keys are the user's own. */
const MAP_ATTRIBUTE = /^(filters|labels|metadata|(\w+_)?tags)$/;

/** HCL2, laid out as `packer fmt` would. */
export function asHcl(image: Image): string {
  const plugins = Object.entries(image.plugins).flatMap(([name, plugin]) =>
    block(`${name} =`, lines(plugin)),
  );
  const sections = [
    ['# Made by "pupistry packer".'],
    plugins.length === 0 ? [] : block('packer', block('required_plugins', plugins)),
    ...Object.entries(image.variables).map(([name, value]) =>
      block(`variable "${name}"`, ['type    = string', `default = ${literal(value)}`]),
    ),
    block(`source "${image.builder}" "${SOURCE}"`, lines(image.source)),
    block('build', [
      `sources = ["source.${image.builder}.${SOURCE}"]`,
      ...block('provisioner "shell"', [
        `execute_command = ${literal(image.execute_command)}`,
        'inline = [',
        ...image.commands.map((command) => `  ${literal(command)},`),
        ']',
      ]),
    ]),
  ];
  return `${sections
    .filter((section) => section.length > 0)
    .map((section) => section.join('\n'))
    .join('\n\n')}\n`;
}

/** HCL2's JSON syntax, which Packer expects of a name that ends in .pkr.json. */
export function asHclJson(image: Image): string {
  const variables = Object.entries(image.variables).map(
    ([name, value]) => [name, { type: 'string', default: value }] as const,
  );
  return json({
    packer: { required_plugins: image.plugins },
    variable: Object.fromEntries(variables),
    source: { [image.builder]: { [SOURCE]: image.source } },
    build: {
      sources: [`source.${image.builder}.${SOURCE}`],
      provisioner: {
        shell: {
          execute_command: withoutTemplates(image.execute_command),
          inline: image.commands.map(withoutTemplates),
        },
      },
    },
  });
}

/** The older JSON template, which the gem wrote. */
export function asLegacyJson(image: Image): string {
  const source = JSON.parse(
    JSON.stringify(image.source).replace(/\$\{var\.([\w-]+)\}/g, '{{user `$1`}}'),
  ) as Body;
  return json({
    variables: image.variables,
    builders: [{ type: image.builder, ...source }],
    provisioners: [{ type: 'shell', execute_command: image.execute_command, inline: image.commands }],
  });
}

function json(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

function block(head: string, body: string[]): string[] {
  return [`${head} {`, ...body.map((line) => `  ${line}`), '}'];
}

/** Attributes with their signs aligned, then maps and blocks. */
function lines(body: Body): string[] {
  const entries = Object.entries(body).map(([key, value]): [string, PackerValue] => [
    /^[A-Za-z_][\w-]*$/.test(key) ? key : literal(key),
    value,
  ]);
  const attributes = entries.filter(([, value]) => mapsIn(value).length === 0);
  const width = Math.max(0, ...attributes.map(([key]) => key.length));
  return [
    ...attributes.map(([key, value]) => `${key.padEnd(width)} = ${expression(value)}`),
    ...entries.flatMap(([key, value]) =>
      mapsIn(value).flatMap((map) => block(MAP_ATTRIBUTE.test(key) ? `${key} =` : key, lines(map))),
    ),
  ];
}

function mapsIn(value: PackerValue): Body[] {
  return (Array.isArray(value) ? value : [value]).filter(
    (item): item is Body => typeof item === 'object' && item !== null && !Array.isArray(item),
  );
}

function expression(value: PackerValue): string {
  if (Array.isArray(value)) return `[${value.map(expression).join(', ')}]`;
  return JSON.stringify(value).replace(/^"\$\{(var\.[\w-]+)\}"$/, '$1');
}

function literal(text: string): string {
  return JSON.stringify(withoutTemplates(text));
}

function withoutTemplates(text: string): string {
  return text.replace(/([$%])\{/g, '$1$1{');
}
