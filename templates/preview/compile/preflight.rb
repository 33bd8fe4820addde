# frozen_string_literal: true

module Pupistry
  # Finds what would stop `puppet apply` once it has the catalog, as far as that is the same on every machine.
  class Preflight
    Problem = Struct.new(:message, :file, :line)

    module RunsNothing
      def execute(*)
        raise Puppet::ExecutionFailure, 'A preview runs no commands'
      end
      alias execpipe execute
    end

    # Some types ask their provider, which is a stand-in here.
    module WhatCanBeKnown
      def autorelation(*)
        super
      rescue StandardError
        []
      end
    end

    def initialize(catalog, sources)
      @catalog = catalog
      @sources = sources
      @applied = Puppet::Resource::Catalog.new(catalog.name, catalog.environment_instance)
      @references = References.new(catalog)
      @problems = []
    end

    def problems
      Puppet::Util::Execution.singleton_class.prepend(RunsNothing)
      Puppet::Type.prepend(WhatCanBeKnown)
      # Only root may give an exec a user, and it is the node that has to be root.
      Puppet.features.define_singleton_method(:root?) { true }
      added = @catalog.resources.to_h { |resource| [resource.ref, add(resource)] }
      @catalog.edges.each { |edge| @applied.add_edge(added[edge.source.ref], added[edge.target.ref]) }
      find_cycles
      @problems
    end

    private

    def add(resource)
      if @sources.missing?(resource)
        complain("#{resource.ref}: its source does not exist: #{[resource[:source]].flatten.join(', ')}", resource)
      end
      instance = instantiate(resource)
      @applied.add_resource(instance)
      instance
    rescue ArgumentError => e
      complain(e.message, resource) if portable?(resource)
      instance
    end

    # A resource that cannot be made here still keeps its place in the graph.
    def instantiate(resource)
      unless Resources.container?(resource)
        type = Puppet::Type.type(resource.type.downcase)
        Types.stand_in(type, resource[:provider])
        return type.new(copy(resource))
      end
      placeholder(resource)
    rescue StandardError, ScriptError => e
      complain(e.message, resource) if known?(resource.to_hash) && (portable?(resource) || invalid_value?(e))
      placeholder(resource)
    end

    def placeholder(resource)
      relationships = @references.resolve(resource.to_hash.slice(*References::RELATIONSHIPS))
      Puppet::Type.type(:component).new(name: resource.ref, catalog: @applied, **relationships)
    end

    def copy(resource)
      result = Puppet::Resource.new(resource.type, resource.title, parameters: @references.resolve(resource.to_hash))
      result.tag(*resource.tags)
      result.catalog = @applied
      result
    end

    def portable?(resource)
      Types::PORTABLE.include?(resource.type.downcase.to_sym) && ['', 'posix', 'shell'].include?(resource[:provider].to_s)
    end

    # The list of a parameter's values is part of its type.
    def invalid_value?(error)
      error.message.match?(/Invalid value .*Valid values/m)
    end

    # False if only the node will have the value.
    def known?(value)
      case value
      when Hash then value.values.all? { |item| known?(item) }
      when Array then value.all? { |item| known?(item) }
      when String then !Eyaml::PLACEHOLDER.match?(value.b)
      when Values::Sensitive then known?(value.unwrap)
      else !value.is_a?(Puppet::Pops::Types::TypeFactory.deferred.implementation_class)
      end
    end

    def find_cycles
      graph = @applied.relationship_graph
      graph.find_cycles_in_graph.each do |cycle|
        path = graph.paths_in_cycle(cycle).first
        declared = path.filter_map { |vertex| @catalog.resource(vertex.to_s) }.find(&:file)
        complain("Dependency cycle: #{path.join(' => ')}", declared)
      end
    rescue Puppet::Error => e
      complain(e.message, nil) if @problems.empty?
    end

    def complain(message, resource)
      @problems << Problem.new(without_secrets(message), resource&.file, resource&.line)
    end

    # A type may quote only a piece of a value, such as the first word of a command.
    def without_secrets(message)
      message.scrub.gsub(/(?<!\w)(['"])(.+?)\1(?!\w)/) do |quoted|
        Values.wrapped_texts.any? { |text| text.include?(quoted[1...-1].b) } ? "'***'" : quoted
      end
    end
  end
end
