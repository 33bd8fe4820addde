import { describe, expect, test } from '@jest/globals';
import { createLogger } from '../../src/basics/log.js';
import { read, refusal } from './support.js';

describe('declarations', () => {
  test('keep what the builder needs apart', async () => {
    const { modules, warnings } = await read(
      "mod 'me/a', :latest\n\nmod 'me-b',\n  git: 'u', branch: :control_branch, exclude_spec: false\nmod 'c', git: 'u', install_path: ''",
    );
    expect(warnings).toEqual([]);
    expect(modules).toMatchObject([
      { title: 'me/a', source: 'me-a', version: { latest: true }, excludeSpec: null, line: 1 },
      { title: 'me-b', name: 'b', ref: { controlBranch: true }, excludeSpec: false, line: 3 },
      { path: 'c', ref: null, hasInstallPath: true, line: 5 },
    ]);
  });

  test.each([
    ["mod 'a', git: 'u', install_path: '../feat_x_1_more'", 'outside the environment'],
    ["moduledir '../other'; mod 'a/b'", 'outside the environment'],
    ["moduledir '/etc/puppet/modules'; mod 'b', local: true", 'outside the environment'],
    ["mod 'feat_x_1', git: 'u', install_path: '..'", 'outside the environment'],
    ["mod 'hooks', git: 'u', install_path: 'x/.Git'", 'inside a .git directory'],
    [
      "mod 'me/a'; mod 'b', git: 'u', install_path: 'modules/a/files'",
      'modules/a/files/b overlaps modules/a',
    ],
    ["mod 'me/a'; mod 'modules', git: 'u', install_path: ''", 'modules overlaps modules/a'],
    ['moduledir "a\\0"; mod "a/b"', 'control character'],
    ['mod "a", git: "u\\nv"', ':git has a line break'],
    ["mod 'a', git: 'u', tag: ['v1']", ':tag must be a string, not an Array'],
    ["mod 'a', git: File.join(__dir__, 'a.git')", 'a path beside the Puppetfile'],
  ])('%s is refused', async (file, message) => {
    expect((await refusal(file)).message).toContain(message);
  });

  test.each([
    ["mod 'a/b', 'latest'", "'latest' is taken as :latest"],
    ["mod 'a/b', version: '1.0.0'", 'taken as a Forge module'],
    ["exclusion 'a/b'", 'exclusion is ignored'],
    ["mod 'a', git: 'u', brnach: 'x'", 'no option :brnach (did you mean :branch?)'],
    ["mod 'a', git: 'u', tag: 'x', ref: 'y'", 'the last, :ref, is used'],
    ["mod 'a', :git => 'u', :git => 'v'", 'the key :git is given twice'],
    ["mod 'a/b'\n  '1.0.0'", '2:3: this value has no effect'],
    ["o = { git: 'u', install_path: 'x' }; mod 'a', o; mod 'b', o", 'an earlier mod took :install_path'],
    ["forge 'https://me:pw@forge.example.com'", 'from forge.example.com, set build.forge_url'],
    ['3.times { $stderr.puts "\\e[2J" }', 'prints: \\x1b[2J'],
    ['defined?(Librarian)', 'Librarian is taken as not defined'],
  ])('%s draws one warning', async (file, message) => {
    expect((await read(file)).warnings).toEqual([expect.stringContaining(message)]);
  });

  test('a forge line that changes nothing draws none', async () => {
    const file = "forge 'forge.puppetlabs.com'\nforge 'https://forge.example.com/'";
    expect((await read(file, { forgeUrl: 'https://forge.example.com' })).warnings).toEqual([]);
  });
});

describe('the outside world', () => {
  const options = { allowedVariables: ['OPEN'], variables: { OPEN: 'yes', HIDDEN: 'hunter2' } };
  const showing = (expression: string) => read(`mod 'a', git: 'u', ref: (${expression}).inspect`, options);

  test('a variable that is read is hidden from the log, also when trimmed or without its login', async () => {
    const log = createLogger({ write: () => undefined });
    await read("ENV['OPEN']", { ...options, variables: { OPEN: 'http://me:pw@host/token\n' }, log });
    expect(log.redact('http://me:pw@host/token/a, http://host/token/b')).toBe('***/a, ***/b');
  });

  test("so is a token in its path, inside another variable's value or another spelling of the URL", async () => {
    const log = createLogger({ write: () => undefined });
    const token = 'a1'.repeat(8);
    const variables = { A: 'http://host', B: 'http://host/short', C: `http://HOST:80/${token}/m.git` };
    await read("ENV.values_at('A', 'B', 'C')", { allowedVariables: ['A', 'B', 'C'], variables, log });
    expect(log.redact(`http://host/short/a git://host/${token}/sub.git`)).toBe(
      '***/a git://host/***/sub.git',
    );
  });

  test.each([
    ["ENV['HIDDEN']", 'nil'],
    ["ENV.fetch('HIDDEN', 1)", '1'],
    ["ENV.key?('HIDDEN')", 'false'],
    ["ENV.values_at('OPEN', 'HIDDEN')", '["yes", nil]'],
    ['ENV.to_h', '{"OPEN"=>"yes"}'],
    ['ENV.map { |_, value| value }', '["yes"]'],
    ["ENV.slice('HIDDEN')", '{}'],
  ])('%s sees only allowed variables, and says so', async (expression, ref) => {
    const result = await showing(expression);
    expect(result).toMatchObject({
      modules: [{ ref }],
      warnings: [expect.stringContaining('build.puppetfile_env')],
    });
    expect(JSON.stringify(result)).not.toContain('hunter2');
  });

  test('a variable that is not set draws no warning', async () => {
    expect(await showing("ENV['OTHER']")).toMatchObject({ modules: [{ ref: 'nil' }], warnings: [] });
  });

  test('an error caused by a hidden variable names it', async () => {
    expect((await refusal("mod 'a', git: ENV['HIDDEN']", options)).message).toContain(
      "ENV['HIDDEN'] is set but reads as unset",
    );
  });

  test('setting a variable changes nothing outside the file', async () => {
    await showing("ENV['OPEN'] = 'no'");
    expect((await showing("ENV['OPEN']")).modules).toMatchObject([{ ref: '"yes"' }]);
  });

  test('an allowed variable is not read unless the file asks', async () => {
    const variables = {
      get OPEN(): string {
        throw new Error('it was read');
      },
    };
    expect((await read("mod 'a/b'", { ...options, variables })).modules).toHaveLength(1);
  });

  test('paths are the same on every machine', async () => {
    expect((await showing('__FILE__')).modules).toMatchObject([
      { ref: '"/pupistry/environments/feat_x_1/Puppetfile"' },
    ]);
  });

  test.each([
    '`true`',
    '%x(echo #{1})',
    "system 'true'",
    "eval '1'",
    "File.readlines('Puppetfile')",
    "File.expand_path('x')",
    "Dir['*']",
    'Time.now',
    'RUBY_VERSION',
    '$0',
    "$; = ','",
    'ENV.inspect',
    '"#{ENV}"',
    "''.send(:size)",
    "''.constructor",
    '[].__proto__',
    'ENV.methods',
    'hasOwnProperty(1)',
    'class Thing; end',
    'case 1; in Integer then 1; end',
    '/(a*)*/',
    '/\\p{Alpha}/',
    "'ß' =~ /ss/i",
  ])('%s is refused, and rescue does not hide that', async (expression) => {
    const { message } = await refusal(`begin\n  ${expression}\nrescue Exception\nend`);
    expect(message).toMatch(/^Puppetfile:2:\d+: .*(not supported|not a variable)/);
    expect(message.split('\n')[1]).toBe(`    ${expression}`);
  });
});

describe('an error', () => {
  test('counts columns in characters and shows the line', async () => {
    expect((await refusal("# größe\nx = 'é😀'.frobnicate", { fileName: 'main:Puppetfile' })).message).toBe(
      "main:Puppetfile:2:10: String#frobnicate is not supported in a Puppetfile\n    x = 'é😀'.frobnicate",
    );
  });

  test('lists every bad declaration', async () => {
    const { message } = await refusal("mod 'a/b', '1.x'\nmod 'a/c'\nmod 'd'\nnonsense");
    expect(message.match(/^Puppetfile:\d+/gm)).toEqual(['Puppetfile:1', 'Puppetfile:3', 'Puppetfile:4']);
  });

  test.each([
    "mod 'a-b-c', git: 'https://me:hunter2@example.com/a'",
    "mod 'a-b-c', git: 'https://hunter2@example.com/a'",
    "mod 'a-b-c', git: 'https://me:x/hunter2@example.com/a'",
    `mod 'a-b-c', git: "https://me:#{ENV['X'] || 'hunter2'}@example.com/a"`,
    "mod 'a-b-c', type: 'tarball', source: 'https://example.com/a?key=hunter2'",
    "mod 'a', svn: 'u', :password => 'it\\'s, hunter2'",
    'mod "a", svn: "u", password: %q(hunter2)',
    `mod 'a', svn: 'u', password: ENV.fetch('P', 'hunter2')`,
    "mod 'a', svn: 'u', :password =>\n  'hunter2' 1",
    "mod 'a', svn: 'u', :password 'hunter2'",
    "API_TOKEN = 'hunter2'.nonsense",
    "mod 'https://me:hunter2@example.com/a'",
    `mod 'https://me:hunter2${'x'.repeat(100)}@example.com/a'`,
    "mod 'a/b', 'https://me:hunter2@example.com/a'",
  ])('masks the secret in %s', async (file) => {
    const { message } = await refusal(file);
    expect(message).toMatch(/\n {4}\S/);
    expect(message).not.toContain('hunter2');
  });
});

describe('a file as editors save it', () => {
  const clean =
    "# größe\nmoduledir 'é'\nmod 'a',\n  git: <<~URL.chomp\n    u\n  URL\nmod 'me/b', \\\n  '1.0.0'\n";
  const utf16 = Buffer.from(`\ufeff${clean.replaceAll('\n', '\r\n')}`, 'utf16le');

  test.each([
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['CR', clean.replaceAll('\n', '\r')],
    ['a BOM', `\ufeff${clean}`],
    ['no last line feed', clean.trimEnd()],
    ['UTF-16LE', utf16],
    ['UTF-16BE', Buffer.from(utf16).swap16()],
    ['an encoding comment', clean.replace('größe', 'encoding: ascii')],
    ['a Latin-1 comment', Buffer.concat([Buffer.from('# größe', 'latin1'), Buffer.from(clean.slice(7))])],
  ])('with %s gives the clean result', async (_name, content) => {
    expect(await read(content)).toEqual(await read(clean));
  });

  test('with a string that is not UTF-8 is refused', async () => {
    expect((await refusal(Buffer.from(clean, 'latin1'))).message).toContain(
      '2:11: this string is not valid UTF-8',
    );
  });
});
