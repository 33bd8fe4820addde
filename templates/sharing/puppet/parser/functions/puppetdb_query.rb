# frozen_string_literal: true

require_relative '../../../pupistry/sharing'

# Outside a module, Puppet finds only functions of this older kind.
Puppet::Parser::Functions.newfunction(:puppetdb_query, type: :rvalue, arity: 1) do |arguments|
  Puppet::Util::Puppetdb.query_puppetdb(arguments.first)
end
