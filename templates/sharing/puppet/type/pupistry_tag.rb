# frozen_string_literal: true

require_relative '../../pupistry/tag_type'

Puppet::Type.newtype(:pupistry_tag, &Pupistry::TAG_TYPE)
