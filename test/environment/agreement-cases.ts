// Manifests on which `check` and `puppet apply` must agree. $out is a scratch folder of the case's own.

const file = (body: string) => `file { "\${out}/it": ${body} }`;
const source = (url: string, more = '') =>
  file(`source => ${url.startsWith('[') ? url : `'${url}'`}, ${more}`);

export const APPLIES: Record<string, string> = {
  'latin1-template': file("content => template('app/latin1.erb')"),
  'marked-template': file("content => template('app/marked.erb')"),
  'binary-content': file("content => binary_file('app/latin1')"),
  'data-that-is-a-list': "notice(lookup('word'))",
  'second-source': source("['puppet:///modules/app/gone', 'puppet:///other/b', 'puppet:///modules/app/b']"),
  'odd-source': source('puppet:///modules/app//a b%20c/'),
  'short-url': source('puppet:/modules/app/b'),
  'script-source': source('puppet:///scripts/app/run'),
  'folder-source': source('puppet:///modules/app/dir', 'recurse => true'),
  'absent-with-source': source('puppet:///modules/app/b', 'ensure => absent'),
  'absent-with-checksum': source(
    'puppet:///modules/app/gone',
    `ensure => absent, checksum => md5, checksum_value => '${'0'.repeat(32)}'`,
  ),
  'valid-type': "line { 'a': path => '/a', port => 80, provider => second }",
  'type-asks-provider': "line { 'a': path => '/a', asks => provider }",
  'type-asks-its-name': "line { 'a': path => '/a', asks => name }",
  'type-asks-constant': "line { 'a': path => '/a', asks => constant }",
  'type-asks-command': "line { 'a': path => '/a', asks => command }",
  'type-asks-fact': "line { 'a': path => '/a', asks => fact }",
  'type-asks-disk': "line { 'a': path => '/a', asks => disk, needs => $out }",
  schedules: "schedule { 'night': } notify { 'a': schedule => night } notify { 'b': schedule => daily }",
  'schedule-by-name': "schedule { 'At night': name => night } notify { 'a': schedule => night }",
  deferred: "notify { 'a': message => Deferred('app::twice', [Deferred('sprintf', ['%s', 'x'])]) }",
  'deferred-parameter': "line { 'a': path => Deferred('sprintf', ['/%s', 'x']) }",
  accounts:
    "group { 'nosuch': gid => 4242 } user { 'nosuch': gid => 'nosuch', managehome => true, expiry => '2040-01-01' }",
};

/** Each with what `check` must say. */
export const FAILS: Record<string, [string, RegExp]> = {
  'latin1-code': [file("content => template('app/latin1_code.erb')"), /Ruby|multibyte/],
  'latin1-epp': [file("content => epp('app/latin1.epp')"), /UTF-8/],
  'absent-without-source': [source('puppet:///modules/app/gone', 'ensure => absent'), /does not exist/],
  'folder-without-source': [source('puppet:///modules/app/gone', 'recurse => true'), /does not exist/],
  'no-mount': [source('puppet:///app/b'), /no mount 'app'/],
  'no-module': [source('puppet:///modules/'), /names no module/],
  'empty-module': [source('puppet:///modules//app/b'), /does not exist/],
  'no-script': [source('puppet:///scripts/app/b'), /does not exist/],
  'files-in-url': [source('puppet:///modules/app/files/b'), /does not exist/],
  'climbing-source': [
    source("['puppet:///modules/app/dir/../b', 'puppet:///modules/app/b']"),
    /Invalid relative/,
  ],
  'path-in-module': [file('source => "${module_directory(app)}/files/gone"'), /does not exist/],
  'case-of-source': [
    source('puppet:///modules/app/Dir/a'),
    /case of its name differs from modules\/app\/files\/dir\/a/,
  ],
  'case-of-module': [source('puppet:///modules/App/b'), /does not exist/],
  'case-of-template': [file("content => template('app/Marked.erb')"), /Could not find template/],
  'case-of-file': [file("content => file('app/B')"), /Could not find any files/],
  'case-of-manifest': ['include app::upper', /Could not find class/],
  'case-of-data': ["notice(lookup('only_in_upper_case'))", /did not find a value/],
  'whole-resource': ["line { 'a': }", /path is required/],
  'parameter-rule': ["line { 'a': path => 'relative' }", /must be absolute/],
  'parameter-munge': ["line { 'a': path => '/a', port => 'http' }", /invalid value for Integer/],
  'rule-after-asking': ["line { 'a': asks => provider }", /path is required/],
  'pre-run-check': ["line { 'a': path => '/a', partner => 'b' }", /has no partner/],
  'same-name': ["line { 'a': path => '/a' } line { 'b': name => 'a', path => '/b' }", /Cannot alias/],
  'same-package': ["package { 'a': } package { 'b': name => 'a' }", /Cannot alias/],
  'user-rule': ["user { 'nosuch': groups => 'a,b' }", /must be provided as an array/],
  'user-expiry': ["user { 'nosuch': expiry => 'soon' }", /YYYY-MM-DD/],
  'group-rule': ["group { 'nosuch': gid => 'many' }", /Invalid GID/],
  'package-rule': ["package { 'nosuch': ensure => absent, mark => hold }", /cannot use "mark"/],
  'service-value': ["service { 'nosuch': enable => sometimes }", /Invalid value/],
  'schedule-rule': ["schedule { 'a': range => 'night' }", /Invalid range/],
  'tidy-rule': ['tidy { $out: matches => "*" }', /Tidy can't use matches with recurse/],
  'unknown-provider': ["package { 'nosuch': provider => aptt }", /Invalid package provider 'aptt'/],
  'unknown-shell': ["exec { '/bin/true': provider => powershell }", /Invalid exec provider/],
  'unknown-schedule': ["notify { 'a': schedule => nightly }", /Could not find schedule nightly/],
  'unknown-deferred': [
    "notify { 'a': message => Deferred('app::thrice', []) }",
    /Unknown function 'app::thrice'/,
  ],
  'core-type': ["cron { 'a': command => 'x' }", /module puppetlabs-cron_core/],
  'core-reference': ["notify { 'a': require => Mount['/x'] }", /module puppetlabs-mount_core/],
  'core-collector': ['Sshkey <| |>', /module puppetlabs-sshkeys_core/],
  'core-created': ["create_resources('yumrepo', { a => {} })", /module puppetlabs-yumrepo_core/],
};

const latin1 = (text: string) => Buffer.from(text, 'latin1');

/** What the cases that apply need. Puppet could load any of it. */
export const SOUND_FILES = {
  'hiera.yaml': `version: 5
hierarchy: [{ name: all, data_hash: yaml_data, paths: ["%{trusted.certname}.yaml", common.yaml] }]`,
  'data/common.yaml': 'word: found',
  'data/data-that-is-a-list.yaml': '- word',
  'modules/app/templates/latin1.erb': latin1('Caf\xe9 <%= 1 + 1 %>'),
  'modules/app/templates/marked.erb': '\ufeff<%= 1 %>\r\n',
  'modules/app/files/b': 'b',
  'modules/app/files/a b%20c': 'odd',
  'modules/app/files/latin1': latin1('Caf\xe9'),
  'modules/app/files/dir/a': 'a',
  'modules/app/scripts/run': 'run',
  'modules/app/lib/puppet/functions/app/twice.rb':
    "Puppet::Functions.create_function(:'app::twice') { def twice(text) = text * 2 }",
  'modules/app/lib/puppet/provider/line/both.rb': `LINE_FORMAT = /./
Puppet::Type.type(:line).provide(:first) do
  defaultfor kernel: Facter.value(:kernel)
  def accepts? = true
end
Puppet::Type.type(:line).provide(:second)`,
  'modules/app/lib/puppet/type/line.rb': `Puppet::Type.newtype(:line) do
  newparam(:name)
  newparam(:needs)
  newparam(:partner)
  newparam(:port) { munge { |port| Integer(port) } }
  newparam(:path) { validate { |path| raise ArgumentError, 'must be absolute' unless Puppet::Util.absolute_path?(path) } }
  newparam(:asks) do
    validate do |whom|
      raise ArgumentError, 'not here' if whom == 'provider' && provider.respond_to?(:accepts?) && !provider.accepts?
    end
  end
  validate do
    raise Puppet::Error, 'path is required' unless self[:path]

    fits = case self[:asks]
           when 'provider' then provider.accepts?
           when 'name' then self[:provider] == :first
           when 'constant' then LINE_FORMAT
           when 'command' then Puppet::Util::Execution.execute(['/bin/true'])
           when 'fact' then Facter.value(:kernel)
           when 'disk' then File.directory?(self[:needs])
           else true
           end
    raise Puppet::Error, 'not here' unless fits
  end
  def pre_run_check
    raise Puppet::Error, 'has no partner' if self[:partner] && !catalog.resource(:line, self[:partner])
  end
end`,
};

export const BROKEN_FILES = {
  'data/Case-Of-Data.yaml': 'only_in_upper_case: 1',
  'modules/app/manifests/Upper.pp': 'class app::upper {}',
  'modules/app/templates/latin1_code.erb': latin1("<%= 'Caf\xe9' %>"),
  'modules/app/templates/latin1.epp': latin1('Caf\xe9 <%= 1 %>'),
};
