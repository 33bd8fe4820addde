# frozen_string_literal: true

require 'puppet/indirector/code'
require_relative '../../../pupistry/sharing'

class Puppet::Resource::Pupistry < Puppet::Indirector::Code
  def search(request)
    ::Pupistry::Sharing.collect(request.key, *request.options.values_at(:filter, :scope))
  end
end
