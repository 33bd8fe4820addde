import { describe, expect, test } from '@jest/globals';
import { makeRoster } from '../../../src/build/roster/make-roster.js';
import { parseOperators } from '../../../src/build/roster/operators.js';
import { parseRules } from '../../../src/build/roster/rules-file.js';
import { factsToJson } from '../../../src/facts/facts.js';
import { parseRoster } from '../../../src/format/roster.js';
import { parsePublicKey } from '../../../src/hieracrypt/public-key.js';
import { RULES, hostKey } from './support.js';

const rules = (text: string) => parseRules(Buffer.from(text));
const operators = (text: string) => parseOperators(Buffer.from(text));
const kind = (name: string) => ({ kinds: [name], choices: [] });

function failure(work: () => unknown) {
  try {
    return `accepted: ${JSON.stringify(work())}`;
  } catch (error) {
    return `${(error as Error).message} ${(error as { advice: string }).advice}`;
  }
}

describe('sharing.yaml', () => {
  test('gives rules that a node reads back as they were written', () => {
    const written = rules(`inventory:
  facts: { networking.ip: ip, role: word }
  classes: [Profile::*]
  parameters: { ::Profile::Web: { port: port } }
  expires: 12h
syslog: &syslog { tag: 'svc_syslog:prod', value: ip }
syslog2: { <<: *syslog, value: { is: [ip, cidr], or: '%{certname}' } }
hosts:
  type: HOST
  title: ['%{node}', '%{node}_*']
  allow: { state: [on, 010, 1.0] }
  set: { weight: 1.0, mode: 0644, backup: no, comment: null, options: [check, '%{+Q}'] }
`);
    const unenrolled = [{ name: 'a', facts: { role: 'web', rack: 'unnamed', networking: { ip: null } } }];
    const { roster } = makeRoster({
      environment: 'a',
      enrolled: [],
      unenrolled,
      operators: [],
      rules: written,
    });
    const json = factsToJson(roster);
    expect(json).toContain(
      '"set":{"weight":1.0,"mode":"0644","backup":false,"comment":null,"options":["check","%{+Q}"]}',
    );
    expect(parseRoster(json).members).toEqual([
      { kind: 'node', name: 'a', key: null, facts: { role: 'web' } },
    ]);
    expect(parseRoster(json).rules).toMatchObject([
      { type: 'Host', from: [0], to: [0], allow: { state: { choices: ['on', '010', '1.0'] } } },
      {
        facts: { 'networking.ip': kind('ip'), role: kind('word') },
        classes: ['profile::*'],
        parameters: { 'profile::web': { port: kind('port') } },
        expires: 43_200,
      },
      { tag: 'svc_syslog:prod', value: kind('ip') },
      { tag: 'svc_syslog:prod', value: { kinds: ['ip', 'cidr'], choices: ['%{certname}'] } },
    ]);
  });

  test('draws a warning for an expiry that heartbeats may not keep up with', () => {
    const warnings = (expires: string) =>
      makeRoster({
        environment: 'e',
        enrolled: [],
        operators: [],
        rules: rules(`a: { tag: b, expires: ${expires} }`),
      }).warnings.join();
    expect(warnings('1s')).toContain('rule a expires after 1s');
    expect(warnings('10m')).not.toContain('expires');
  });

  test('may be empty, or saved on Windows', () => {
    expect(rules('# Nothing yet\n')).toEqual([]);
    expect(rules(`\ufeff${RULES.replaceAll('\n', '\r\n')}`)).toEqual(rules(RULES));
  });

  test.each([
    ['a:\n  type: Host\n  form: { role: web }', /yaml:3: a.form is not known here. Did you mean "from"/],
    ['a:\n  type: Host\n  allow:\n    ip: pi', /yaml:4: a.allow.ip names "pi".*Did you mean "ip"/],
    ['a:\n  type: Host\n  set: { dbPassword: null }', /yaml:3: a.set.dbPassword .* in lower case/],
    ['a:\n  type: Host\n  allow: { noop: boolean }', /yaml:3: a.allow.noop is a metaparameter/],
    ['a:\n  type: Host\n  from:\n', /yaml:3: a.from has no value.*leave the key out/],
    ['a: { type: Host, to: {} }', /a.to is empty/],
    ['a: { type: Host, to: { os: { family: Debian } } }', /a.to.os must be one value.*os.family/],
    ["a: { type: Host, title: '%{fqdn}' }", /a.title has %\{fqdn\}, which is not known/],
    ["a: { type: Host, title: ['%{node'] }", /a.title.0 has %\{node, which/],
    ["a: { type: Host, set: { comment: '%{node}' } }", /"set" does not fill in/],
    ['a: { type: Host, allow: anyting }', /a.allow must be a map.*allow: anything/],
    ['a: { type: Class }', /not a type that can be exported/],
    ['a: { type: Host, tag: b }', /a.tag belongs to another kind of rule/],
    ['a: { from: { role: web } }', /a does not say what it shares/],
    ["a: { tag: 'svc:a=b' }", /not the name of a tag/],
    ['a: { tag: b, expires: 7 }', /a.expires is not a time/],
    ['a: { tag: b, expires: 5w }', /at most 28d/],
    ['a: { facts: { __proto__: word } }', /cannot be a name here/],
    ['a: { facts: { facts.addr: ip } }', /a.facts.facts.addr has a prefix.*Write addr\./],
    ["a: { tag: b, from: { '::role': web } }", /has a prefix.*Write role\./],
    ['a: { tag: b, to: { facts.os.family: Debian } }', /has a prefix.*Write os.family\./],
    ['A: { tag: b }', /cannot be the name of a rule/],
    ['a: { tag: b }\na: { tag: c }', /yaml:2: a is given twice/],
    ['a: { tag: b, from: { role: “web” } }', /typographic quote/],
    ['- a', /the file must be a map/],
    [Array.from({ length: 101 }, (_, n) => `r${n}: { tag: a }`).join('\n'), /more than 100 entries/],
  ])('refuses case %#', (text, message) => {
    expect(failure(() => rules(text))).toMatch(message);
  });
});

describe('operators', () => {
  const [ann, job] = [hostKey('ann'), parsePublicKey(hostKey('job')).recipient];

  test('are age recipients, each once', () => {
    expect(
      operators(`\ufeff# People\r\n${ann} ann@laptop\r\n\r\n  ${job} # CI\r\n${hostKey('job')}`),
    ).toEqual([parsePublicKey(ann).recipient, job].sort());
  });

  test.each([
    [`${ann}\nAGE-SECRET-KEY-1HIDDEN`, /operators:2: it holds a private key/],
    ['ssh-rsa AAAAHIDDEN', /operators:1: an ssh-rsa key cannot be used/],
    [`${job} ${ann}`, /more than one key/],
    [`${ann} ${job}`, /more than one key/],
    [`revoked ${ann}`, /does not start with its key/],
    [`${ann}\n`.repeat(51), /operators:51: there are more than 50/],
  ])('refuse case %#, and quote no line', (text, message) => {
    expect(failure(() => operators(text))).toMatch(message);
    expect(failure(() => operators(text))).not.toContain('HIDDEN');
  });
});
