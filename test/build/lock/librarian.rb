# Resolves each directory that is named, as "librarian-puppet install" does before it installs. Prints one JSON line for each.
require 'json'
require 'librarian/puppet'
require 'librarian/puppet/action'

ARGV.each do |directory|
  environment = Librarian::Puppet::Environment.new(project_path: Pathname(directory), home: directory)
  Librarian::Puppet::Action::Resolve.new(environment).run
  versions = environment.lock.manifests.to_h do |manifest|
    [manifest.name.split('-').last, manifest.source.respond_to?(:sha) ? manifest.source.sha : manifest.version.to_s]
  end
  puts JSON.generate(versions)
rescue Librarian::Error => e
  raise unless e.message.include?('Could not resolve the dependencies')

  puts 'null'
end
