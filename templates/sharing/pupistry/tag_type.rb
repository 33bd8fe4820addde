# frozen_string_literal: true

module Pupistry
  # It is always in sync, so applying it does nothing. Offer reads it from the catalog.
  TAG_TYPE = proc do
    @doc = 'Tags this node. On other nodes, a lookup of the name gives the values that the fleet has for it.'

    newparam(:name, namevar: true) { desc 'Such as svc_syslog:prod.' }
    newparam(:value) { desc 'One line of text.' }
    newproperty(:ensure) do
      desc 'With absent, the node does not have the tag.'
      newvalues(:present, :absent)
      define_method(:retrieve) { should }
    end

    define_singleton_method(:tags_a_node?) { true }
  end
end
