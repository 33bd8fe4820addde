// What Ruby makes of a YAML scalar. Its parser has rules of its own, so the `yaml` library's value is not enough.
import type { Scalar } from 'yaml';

const BINARY = /^(!|tag:yaml\.org,2002:)binary$/;
const INTEGER = /^[-+]?(0b[01_,]+|0x[0-9a-f_,]+|\d[\d_,]*)$/i;
const FLOAT = /^[-+]?(\d[\d_,]*)?\.?\d+(e[-+]?\d+)?$|^[-+]?\d[\d_,]*\.$/i;
const BASE_60 = /^[-+]?\d[\d_]*(:[0-5]?\d){1,2}(\.[\d_]*)?$/;
const SYMBOL = /^:(["']?)(.+)\1$/;
/** No password is a longer number, and converting one takes long. */
const LONGEST_NUMBER = 1000;

/** The scalar as it is written, and each text that it may become in a catalog. */
export function spellingsOf({ source = '', value, tag = '', type }: Scalar): string[] {
  if (BINARY.test(tag)) {
    const bytes = Buffer.from(source, 'base64');
    // Messages have the bytes that are not UTF-8 replaced.
    return [source, bytes.toString('base64'), bytes.toString('hex'), ...bytes.toString().split('\ufffd')];
  }
  if (type !== 'PLAIN' && tag === '') return [source];
  const numbers = source.length > LONGEST_NUMBER ? [] : numbersOf(source);
  return [source, SYMBOL.exec(source)?.[2] ?? '', typeof value === 'number' ? String(value) : '', ...numbers];
}

function numbersOf(source: string): string[] {
  const digits = source.replace(/^[-+]|[_,]/g, '');
  if (INTEGER.test(source) && !/^0[bx]$/i.test(digits)) {
    const integer = BigInt(digits.replace(/^0(?=[0-7]+$)/, '0o'));
    return [String(integer), String(Number(integer))];
  }
  // Ruby takes the first number for hours even when there are only two.
  if (BASE_60.test(source))
    return [String(digits.split(':').reduce((sum, part, n) => sum + Number(part) * 60 ** (2 - n), 0))];
  if (!FLOAT.test(source)) return [];
  const float = Number(digits);
  return [
    String(float),
    float
      .toExponential()
      .replace(/^\d(?=e)/, '$&.0')
      .replace(/(?<=e[-+])\d$/, '0$&'),
  ];
}
