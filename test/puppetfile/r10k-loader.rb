# Loads many Puppetfiles with the real r10k, in one process. Nothing is fetched.
# Reads {"branch", "name", "variables", "files": [text], "beside": {path: text}} and writes one answer for each file.
require 'fileutils'
require 'json'
require 'tmpdir'
require 'r10k'
require 'r10k/keyed_factory'
require 'r10k/util/subprocess'
require 'r10k/git'
require 'r10k/environment'
require 'r10k/module_loader/puppetfile'

Encoding.default_external = Encoding::UTF_8
$VERBOSE = nil
R10K::Logging.level = 'fatal'
R10K::Git.provider # chosen while PATH is still set
request = JSON.parse($stdin.read)
answers = $stdout.dup
$stdout.reopen($stderr)

FIELDS = {
  'git' => { source: :@remote, ref: :@desired_ref, defaultBranch: :@default_ref },
  'forge' => { source: :@title, version: :@expected_version },
  'svn' => { source: :@url, revision: :@expected_revision, username: :@username, password: :@password },
  'tarball' => { source: :@source, checksum: :@checksum },
  'local' => {}
}.freeze

def describe(mod, root)
  type = mod.class.name.split('::').last.downcase
  {
    name: mod.name,
    type: type,
    path: mod.path.relative_path_from(Pathname.new(root)).to_s,
    hasInstallPath: !mod.spec_deletable,
    excludeSpec: !!mod.instance_variable_get(:@exclude_spec),
    **FIELDS.fetch(type).transform_values { |field| mod.instance_variable_get(field)&.to_s }
  }
end

Dir.mktmpdir do |base|
  environment = R10K::Environment::Git.new(request['branch'], base, request['name'], remote: 'none', ref: request['branch'])
  environment.define_singleton_method(:desired_contents) { [] } # it has no checkout to list
  root = File.join(base, request['name'])
  Dir.mkdir(root)
  Dir.chdir(root) # as for "r10k puppetfile install"
  request['beside'].each do |path, text|
    FileUtils.mkdir_p(File.dirname(path))
    File.write(path, text)
  end
  results = request['files'].map do |text|
    File.write(File.join(root, 'Puppetfile'), text)
    ENV.replace(request['variables'])
    loaded = R10K::ModuleLoader::Puppetfile.new(basedir: root, environment: environment).load
    { modules: loaded[:modules].map { |mod| describe(mod, root) } }
  rescue StandardError, ScriptError, SystemExit => e
    { error: [e, e.cause].compact.map(&:message).join(': ').scrub }
  end
  Dir.chdir('/')
  answers.write(JSON.generate(results))
end
