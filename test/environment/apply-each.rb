# frozen_string_literal: true

# Runs `puppet apply` with each list of arguments on stdin, and prints each exit code and output. Puppet is loaded once.
require 'facter'
require 'json'
require 'puppet'
require 'puppet/util/command_line'
require 'puppet/application/apply'
require 'puppet/configurer'

Dir[File.join(ENV.fetch('FACTERLIB'), '*.rb')].each { |guard| load guard }
Puppet.initialize_settings([])
%i[file exec notify package service user group schedule filebucket component stage whit].each { |name| Puppet::Type.type(name) }
Puppet::Pops::Parser::EvaluatingParser.new.parse_string('')
Puppet::Pops::Loaders.static_loader

results = JSON.parse($stdin.read).map do |args|
  reader, writer = IO.pipe
  pid = fork do
    [$stdout, $stderr].each { |stream| stream.reopen(writer) }
    Puppet.settings.send(:clear_everything_for_tests)
    Puppet::Util::CommandLine.new('puppet', ['apply', *args]).execute
  end
  writer.close
  { output: reader.read.scrub, code: Process.wait2(pid).last.exitstatus }
end
puts JSON.generate(results)
