// A site with one of each fault, and what the check should say of it.

const hierarchy = `version: 5
defaults: {datadir: data, data_hash: yaml_data}
hierarchy:
  - {name: node, path: "nodes/%{trusted.certname}.yaml"}
  - {name: secrets, lookup_key: eyaml_lookup_key, glob: "secrets/*.eyaml"}
  - {name: json, data_hash: json_data, path: "json/%{facts.role}.json"}
  - {name: common, path: common.yaml}
`;

type Expected = [line: number | null, severity: 'error' | 'warning', words: string];
const module = (name: string, path: string) => `site/${name}/${path}`;

/** Each file, then its problems in order. */
export const FILES: Record<string, [content: string | Buffer, ...Expected[]]> = {
  'environment.conf': [
    'modulepath = site:extra/*:$basemodulepath\nenvironment_timeout = soon\nmanifests = x\nmodulepath = b\n',
    [2, 'error', 'environment_timeout'],
    [3, 'warning', 'unknown setting'],
    [4, 'warning', 'also set on line 1'],
  ],
  'hiera.yaml': [hierarchy],
  'manifests/site.pp': ['node default {\n  include good\n}\n'],
  'manifests/more/typo.pp': [
    '\n\nfile { "/a":\n  ensure => file\n  mode => "1",\n}\n',
    [5, 'error', "Syntax error at 'mode'"],
  ],

  'data/common.yaml': ['---\ndefaults: &d {a: 1}\nother:\n  <<: *d\n  a: 2\nsymbol: :fine\n'],
  'data/nodes/empty.yaml': [''],
  'data/nodes/comment.yaml': ['---\n# Nothing yet.\n'],
  'data/nodes/crlf.yaml': ['---\r\na: 1\r\nb: 2\r\n'],
  'data/nodes/indent.yaml': ['---\na: 1\nb:\n  c: 1\n d: 2\ne: 3\n', [5, 'error', 'not valid YAML']],
  'data/nodes/percent.yaml': ['a: 1\nb: %{facts.x}\n', [2, 'error', 'not valid YAML']],
  'data/nodes/control.yaml': ['a: 1\nb: 2\nc: \x1b\n', [3, 'error', 'control characters']],
  'data/nodes/list.yaml': ['---\n- a\n', [2, 'error', 'not a map']],
  'data/nodes/dc/deep.yaml': ['a:1\n', [1, 'error', 'not a map']],
  'data/nodes/date.yaml': [
    'a: "2024-01-01"\nb: 2024-01-01\nc:\n  - !ruby/object:Object {}\n',
    [2, 'error', 'date or time'],
    [4, 'error', "tag '!ruby/object:Object'"],
  ],
  'data/nodes/alias.yaml': ['a: 1\nb: *missing\n', [2, 'error', "alias 'missing'"]],
  'data/nodes/twice.yaml': ['a: 1\nb: {c: 1}\n"a": 2\n', [3, 'warning', "'a' is also on line 1"]],
  'data/nodes/documents.yaml': ['a: 1\n---\nb: 2\n', [2, 'warning', 'only the first']],
  'data/nodes/bom.yaml': ['\ufeffa: 1\nb: 2\n', [1, 'error', 'byte-order mark']],
  'data/nodes/harmless-bom.yaml': ['\ufeff# Notes\na: 1\nb: 2\n', [1, 'warning', 'byte-order mark']],
  'data/nodes/utf16.yaml': [Buffer.from('\ufeffa: 1\n', 'utf16le'), [1, 'error', 'not UTF-8']],
  'data/nodes/nul.yaml': ['a: 1\nb: \0\n', [2, 'error', 'NUL character']],
  'data/nodes/latin1.yaml': [Buffer.from('a: 1\nb: caf\xe9\n', 'latin1'), [2, 'error', 'not UTF-8']],
  'data/nodes/web1.yml': ['{', [null, 'warning', 'No level']],
  'data/README.md': ['{'],
  'data/secrets/good.eyaml': ['a: ENC[PKCS7,AAAA]\n'],
  'data/secrets/bad.eyaml': ['a: "ENC[\n', [1, 'error', 'not valid YAML']],
  'data/json/good.json': ['{\n\t"a": [1, {"b": null}]\n}\n'],
  'data/json/comma.json': [
    '{\n "a": [1, 2],\n "b": {"c": "x"\n "d": 1}\n}\n',
    [4, 'error', 'not valid JSON'],
  ],
  'data/json/list.json': ['[1]', [1, 'error', 'not a map']],
  'data/json/twice.json': ['{"a": 1,\n"a": 2}', [2, 'warning', 'also on line 1']],

  [module('good', 'manifests/init.pp')]: [
    'class good {\r\n  @@notify { "exported": }\r\n  $plan = 1\r\n}\r\n',
  ],
  [module('good', 'plans/deploy.pp')]: ['plan good::deploy($t) { apply($t) { notify { "a": } } }\n'],
  [module('good', 'functions/one.pp')]: ['function good::one() { 1 }\n'],
  [module('good', 'types/port.pp')]: ['type Good::Port = Integer[1, 65535]\n'],
  [module('good', 'templates/a.epp')]: ['<%- | $a | -%>\n<%= $a %>\n'],
  [module('good', 'templates/a.erb')]: [
    '<% [1].each do |n| -%>\n<%= n %> é\n<% end -%>\n<% raise "never run" %>',
  ],
  [module('good', 'spec/fixtures/modules/x/manifests/init.pp')]: ['{{'],
  [module('good', 'examples/init.pp')]: ['{{'],
  [module('good', 'files/sample.erb')]: ['<% if %>'],
  [module('good', 'data/unused.yaml')]: ['{{'],
  'extra/one/good/manifests/init.pp': ['{{ hidden by the module of this name in site/'],
  'extra/one/found/manifests/init.pp': ['class found {', [1, 'error', 'end of input']],
  'elsewhere/off_the_path/manifests/init.pp': ['{{'],

  [module('bad', 'manifests/init.pp')]: [
    'class bad {\n  $a::b = 1\n  $1 = 2\n}\n',
    [2, 'error', 'Illegal attempt to assign'],
    [3, 'error', 'numeric match result'],
  ],
  [module('bad', 'manifests/misnamed.pp')]: [
    '\nclass other::name {}\n',
    [2, 'error', 'Unacceptable location'],
  ],
  [module('bad', 'manifests/escape.pp')]: [
    'class bad::escape {\n  notice("\\q")\n}\n',
    [2, 'warning', 'escape sequence'],
  ],
  [module('bad', 'types/strict.pp')]: [
    'type Bad::Strict = Struct[{a => Any, a => Any}]\n',
    [1, 'error', 'more than once'],
  ],
  [module('bad', 'manifests/bom.pp')]: ['\ufeffclass bad::bom {}\n', [1, 'error', 'Byte Order mark']],
  [module('bad', 'manifests/latin1.pp')]: [
    Buffer.from('class bad::latin1 {\n# caf\xe9\n}', 'latin1'),
    [2, 'error', 'not UTF-8'],
  ],
  [module('bad', 'manifests/init.old.pp')]: ['{{', [null, 'warning', 'never loads']],
  [module('bad', 'plans/broken.pp')]: [
    'plan bad::broken() {\n  notify { "a": }\n}\n',
    [2, 'error', 'only available when compiling'],
  ],
  [module('bad', 'templates/b.epp')]: ['one\n<%= $a + %>\n', [2, 'error', 'Syntax error']],
  [module('bad', 'templates/b.erb')]: ['one\ntwo\n<%= 1 + ) %>\nfour\n', [3, 'error', 'Ruby:']],
  [module('bad', 'templates/open.erb')]: ['<% if true %>\ntwo\n', [2, 'error', 'Ruby:']],
  [module('bad', 'lib/facter/x.rb')]: ['\nFacter.add(:x) do )\nend\n', [2, 'error', 'Ruby:']],
  [module('bad', 'metadata.json')]: ['{"name": "us-bad"}', [null, 'error', 'ignores the whole module']],
  [module('bad', 'hiera.yaml')]: [
    'version: 5\nhierarchy:\n  - name: a\n    path: common.yaml\n  - name: b\n    pth: b.yaml\n  - name: a\n    path: "%{lookup(\'x\')}"\n',
    [6, 'error', "unrecognized key 'pth'"],
    [7, 'error', 'also on line 3'],
    [8, 'error', 'no function'],
  ],
  [module('bad', 'data/common.yaml')]: [
    'bad::a: 1\nloose: 2\nlookup_options: {}\n',
    [2, 'warning', 'must start with bad::'],
  ],
  [module('two', 'hiera.yaml')]: [
    'version: 5\nhierarchy:\n  - name: fine\n  - name: both\n    path: a\n    glob: b\n',
    [4, 'error', "hierarchy 'both'"],
  ],
  [module('backends', 'hiera.yaml')]: [
    'version: 5\ndefaults: {data_hash: yaml-data}\nhierarchy:\n  - {name: a, data_hash: eyaml_lookup_key}\n  - {name: b, lookup_key: hiera_vault}\n',
    [2, 'warning', 'Did you mean yaml_data?'],
    [4, 'error', 'goes under lookup_key'],
  ],
  [module('quotes', 'hiera.yaml')]: [
    'version: 5\nhierarchy:\n  - name: a\n    path: “common.yaml”\n',
    [4, 'warning', 'has a typographic quote'],
  ],
  [module('old', 'hiera.yaml')]: [':backends: [yaml]\n', [1, 'warning', 'version 3']],
  [module('unparsed', 'hiera.yaml')]: ['version: 5\nhierarchy: [\n', [3, 'error', 'not valid YAML']],
  [module('unparsed', 'data/common.yaml')]: ['- a\n', [1, 'error', 'not a map']],
};
