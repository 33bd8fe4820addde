// The options of one request, from all of a node's files.
import { didYouMean } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import { type Facts, isFactMap } from '../../facts/facts.js';
import { parseTemplate } from '../../hiera/template.js';
import { valueOf } from '../../hiera/variables.js';
import { withPlace } from '../../hiera/within.js';
import { FORMATS, isFormat } from '../formats/names.js';
import { isRender } from '../formats/options.js';
import {
  type DataFile,
  OPTIONS_KEY,
  type Options,
  type Place,
  type Request,
  faultAt,
  placeText,
} from './data-file.js';

export interface Surroundings {
  /** In Hiera's order. */
  files: readonly DataFile[];
  facts: Facts;
  environment: string;
}

/** Each with the place that set it. */
export type PlacedOptions = Map<string, { value: unknown; place: Place }>;

/** Shallowly, the later winning: `trocla_options`, its entry for the format, and then the same for the key. */
export function mergeOptions(request: Request, { files, facts, environment }: Surroundings): PlacedOptions {
  const merged: PlacedOptions = new Map();
  function add(options: PlacedOptions, hasFormats = false): void {
    for (const [name, option] of options) {
      if (name === 'render' || !isFactMap(option.value)) merged.set(name, option);
      else if (!(hasFormats && isFormat(name))) refuseIfMisplaced(name, option.value, option.place);
    }
  }
  for (const dataKey of [OPTIONS_KEY, `${OPTIONS_KEY}::${request.key}`]) {
    const found = files.flatMap(({ options }) => options.get(dataKey) ?? []).reverse();
    for (const { values, ...place } of found) add(placed(values, place), true);
    for (const { values, ...place } of found) {
      const forFormat = values[request.format];
      if (isFactMap(forFormat)) add(placed(forFormat, place));
    }
  }
  add(placed(request.options ?? {}, request));
  for (const [name, { value, place }] of merged) {
    if (value === null) merged.delete(name);
    else if (typeof value === 'string' && value.includes('ENC['))
      throw faultAt(
        place,
        `the option ${excerpt(name, 40)} is encrypted, and its ciphertext would be taken for its value.`,
        'Write it in clear, or make the secret yourself and give it to "pupistry secrets set".',
      );
    else if (typeof value === 'string')
      merged.set(name, { value: filled(value, place, facts, environment), place });
  }
  return merged;
}

/** Any other map is passed over, and without its render a node would get the private key. */
function refuseIfMisplaced(name: string, values: Options, place: Place): void {
  const advice = isFormat(name) ? undefined : didYouMean(name, ['render', ...FORMATS]);
  if (advice !== undefined)
    throw faultAt(place, `there is no option or format "${excerpt(name, 40)}".`, advice);
  if (holdsRender(values))
    throw faultAt(
      place,
      `the render in "${excerpt(name, 40)}" would be passed over.`,
      `Put it right below ${OPTIONS_KEY}::KEY.`,
    );
}

function holdsRender(values: Options): boolean {
  return Object.entries(values).some(
    ([name, value]) => name === 'render' || isRender(name) || (isFactMap(value) && holdsRender(value)),
  );
}

function placed(values: Options, place: Place): PlacedOptions {
  return new Map(Object.entries(values).map(([name, value]) => [name, { value, place }]));
}

/** With the facts of the node file in place of its variables. */
export function filled(text: string, place: Place, facts: Facts, environment: string): string {
  if (!text.includes('%{')) return text;
  if (/%\{\s*\w+\(/.test(text))
    throw faultAt(
      place,
      'only Puppet could answer the function that it calls.',
      'Write the value itself, or a fact.',
    );
  const pieces = withPlace(placeText(place), () => parseTemplate(text)).map((piece) => {
    if (typeof piece === 'string') return piece;
    const value = valueOf(piece, facts, environment);
    // An empty one would give the nodes that lack it one secret between them.
    if (['string', 'number', 'boolean'].includes(typeof value) && value !== '') return String(value);
    throw faultAt(
      place,
      `%{${excerpt(piece.text, 100)}} is not known.`,
      'Put that fact in the node file, as text.',
    );
  });
  return pieces.join('');
}
