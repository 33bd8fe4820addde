# Does what `puppet lookup --explain` does, for many environments in one process, since each start of Puppet
# costs seconds. Reads [{environment, facts, version}] and prints the explanations.
require 'json'
require 'puppet'

code = ARGV.fetch(0)
environments = File.join(code, 'environments')
scratch = %w[var log run ssl public].flat_map { |name| ["--#{name}dir", File.join(code, name)] }
Puppet.initialize_settings(
  ['--codedir', code, '--confdir', environments, '--environmentpath', environments, '--strict', 'off', *scratch],
)

explanations = JSON.parse($stdin.read).map do |request|
  environment = Puppet.lookup(:environments).get!(request['environment'])
  root = File.join(environments, request['environment'])
  Puppet[:hiera_config] = request['version'] == 3 ? File.join(root, 'hiera.yaml') : File.join(code, 'global.yaml')
  Dir.chdir(root)
  certname = request['facts']['clientcert']
  node = Puppet::Node.new(certname, environment: environment)
  node.fact_merge(Puppet::Node::Facts.new(certname, request['facts']))
  node.trusted_data = Puppet::Context::TrustedInformation.local(node).to_h
  explanation = nil
  Puppet.override(current_environment: environment) do
    compiler = Puppet::Parser::Compiler.new(node)
    compiler.compile do |catalog|
      invocation = Puppet::Pops::Lookup::Invocation.new(compiler.topscope, {}, {}, true)
      Puppet::Pops::Lookup.lookup('absent_key', nil, nil, true, nil, invocation)
      explanation = invocation.explainer.to_hash
      catalog
    end
  end
  explanation
end
puts JSON.generate(explanations, max_nesting: false)
