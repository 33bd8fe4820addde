# frozen_string_literal: true

require_relative '../../pupistry/tag_type'

# Puppet finds a module's Ruby type before this one, but not its defined type.
unless Puppet.lookup(:current_environment).known_resource_types.find_definition('rs_tag')
  Puppet::Type.newtype(:rs_tag, &Pupistry::TAG_TYPE)
end
