# frozen_string_literal: true

require_relative '../../sharing/pupistry/offer'

module Pupistry
  # What a site without pupistry/sharing.yaml exports and collects, which Puppet passes over. Unshared in jobs.ts.
  module Unshared
    module Exports
      # It is about to drop them.
      def filter(catalog)
        Unshared.exports = Offer.new(catalog, {}, []).exports
        super
      rescue Plain::TooDeep
        super
      end
    end

    module Collectors
      def evaluate
        Unshared.types |= [@type]
        super
      end
    end

    class << self
      attr_accessor :exports, :types

      def watch
        @exports = []
        @types = []
        Puppet::Resource::Catalog::Compiler.prepend(Exports)
        Puppet::Pops::Evaluator::Collectors::ExportedCollector.prepend(Collectors)
      end

      def to_h
        @types ? { unshared: { exports: exports, collected: types } } : {}
      end
    end
  end
end
