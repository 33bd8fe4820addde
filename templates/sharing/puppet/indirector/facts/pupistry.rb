# frozen_string_literal: true

require 'puppet/indirector/code'
require_relative '../../../pupistry/sharing'

class Puppet::Node::Facts::Pupistry < Puppet::Indirector::Code
  def find(_request); end

  def save(request)
    ::Pupistry::Sharing.facts = request.instance.values
  end
end
