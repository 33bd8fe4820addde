# frozen_string_literal: true

require 'puppet/indirector/code'
require_relative '../../../pupistry/sharing'

class Puppet::Resource::Catalog::Pupistry < Puppet::Indirector::Code
  def find(_request); end

  def save(request)
    ::Pupistry::Sharing.compiled(request.instance)
  end
end
