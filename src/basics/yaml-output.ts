import { Document, visit } from 'yaml';

const PLAIN_KEY = /^(?!(y|n|yes|no|on|off|true|false|null)$)[a-z_][\w-]*$/i;

/**
 * YAML that versions 1.1 and 1.2 read alike: all text is in quotes, so that 0755, 12:30, "no" and :a stay text.
 * The characters that `escaped` matches, which the library would leave as they are, become escapes.
 * With the failsafe schema, a Scalar of type PLAIN in `value` is written as it is.
 */
export function formatYaml(value: unknown, escaped: RegExp, schema: 'core' | 'failsafe' = 'core'): string {
  const document = new Document(value, { schema, aliasDuplicateObjects: false });
  visit(document, {
    Scalar(role, node) {
      if (typeof node.value === 'string')
        node.type ??= role === 'key' && PLAIN_KEY.test(node.value) ? 'PLAIN' : 'QUOTE_DOUBLE';
      // Ruby and facts files take a bare 1e-7 for text.
      if (typeof node.value === 'number' && String(node.value).includes('e'))
        node.tag = 'tag:yaml.org,2002:float';
    },
  });
  return document
    .toString({ doubleQuotedAsJSON: true, lineWidth: 0 })
    .trimEnd()
    .replace(escaped, (character) => {
      const digits = (character.codePointAt(0) ?? 0).toString(16);
      return digits.length > 4 ? `\\U${digits.padStart(8, '0')}` : `\\u${digits.padStart(4, '0')}`;
    });
}
