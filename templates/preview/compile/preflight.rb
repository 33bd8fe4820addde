# frozen_string_literal: true

module Pupistry
  # Finds what would stop `puppet apply` once it has the catalog, as far as that is the same on every machine.
  class Preflight
    Problem = Struct.new(:message, :file, :line)
    DEFAULT_SCHEDULES = %w[puppet hourly daily weekly monthly never].freeze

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
      @made = []
    end

    def problems
      Puppet::Util::Execution.singleton_class.prepend(RunsNothing)
      Puppet::Type.prepend(WhatCanBeKnown)
      # Only root may give an exec a user, and it is the node that has to be root.
      Puppet.features.define_singleton_method(:root?) { true }
      added = @catalog.resources.to_h { |resource| [resource.ref, add(resource)] }
      @catalog.edges.each { |edge| @applied.add_edge(added[edge.source.ref], added[edge.target.ref]) }
      @made.each { |resource, instance| finish(resource, instance) }
      find_cycles
      @problems
    end

    private

    def add(resource)
      source_fault = @sources.fault(resource)
      complain("#{resource.ref}: #{source_fault}", resource) if source_fault
      check_deferred(resource)
      instance = instantiate(resource)
      @applied.add_resource(instance)
      instance
    rescue ArgumentError => e
      complain(e.message, resource) if known?(resource.to_hash.slice(:name, :alias, *resource.key_attributes))
      instance
    end

    # A resource that cannot be made here still keeps its place in the graph.
    def instantiate(resource)
      return placeholder(resource) if Resources.container?(resource)

      type = Puppet::Type.type(resource.type.downcase)
      check_schedule(resource)
      check_provider(type, resource)
      instance = validating(resource) do
        Types.stand_in(type, provider_of(resource))
        type.new(copy(resource))
      end
      @made << [resource, instance] if instance
      instance || placeholder(resource)
    end

    # What a type checks once the whole catalog is there.
    def finish(resource, instance)
      validating(resource) do
        instance.eachparameter { |parameter| parameter.post_compile if parameter.respond_to?(:post_compile) }
        instance.pre_run_check
      end
    end

    # Runs a type's own code. Its complaint counts unless the node might have given it another answer.
    def validating(resource, &work)
      yield
    rescue StandardError, ScriptError => e
      return if !known?(resource.to_hash) || about_stand_in?(e.message, resource)

      complain(e.message, resource) if portable?(resource) || Machine.fails_anywhere?(&work)
      nil
    end

    # The real secret may well be the address or the number that the type wants.
    def about_stand_in?(message, resource)
      parameter = message.b[/\AParameter (\w+) failed/, 1]
      !known?([message, parameter && resource[parameter]], StandIns::MARK)
    end

    def provider_of(resource)
      name = [resource[:provider]].flatten.first
      name.to_s if name && known?(name)
    end

    def check_provider(type, resource)
      name = provider_of(resource)
      return if name.nil? || Types.provider?(type, name)

      complain("#{resource.ref}: Invalid #{type.name} provider '#{name}'", resource)
    end

    def check_schedule(resource)
      name = resource[:schedule]
      return if !name.is_a?(String) || !known?(name) || Puppet[:ignoreschedules]
      return if @catalog.resource(@references.title_of("Schedule[#{name}]"))
      return if Puppet[:default_schedules] && DEFAULT_SCHEDULES.include?(name)

      complain("#{resource.ref}: Could not find schedule #{name}", resource)
    end

    def check_deferred(resource)
      return if Resources.container?(resource) && !Puppet[:preprocess_deferred]

      deferred_names(resource.to_hash).uniq.reject { |name| name.start_with?('$') || function?(name) }.each do |name|
        complain("#{resource.ref}: Unknown function '#{name}' in a Deferred value", resource)
      end
    end

    def deferred_names(value)
      case value
      when Hash then deferred_names(value.values)
      when Array then value.flat_map { |item| deferred_names(item) }
      when Values::Sensitive then deferred_names(value.unwrap)
      when deferred_class then [value.name, *deferred_names(value.arguments)]
      else []
      end
    end

    # One that cannot be loaded here may need a gem that only nodes have.
    def function?(name)
      SiteStandIns.function?(name) || Puppet.lookup(:loaders).private_environment_loader.load(:function, name) ||
        Puppet::Parser::Functions.function(name)
    rescue StandardError, ScriptError
      true
    end

    def deferred_class
      Puppet::Pops::Types::TypeFactory.deferred.implementation_class
    end

    def placeholder(resource)
      relationships = @references.resolve(resource.to_hash.slice(*References::RELATIONSHIPS))
      Puppet::Type.type(:component).new(name: resource.ref, catalog: @applied, **relationships)
    end

    def copy(resource)
      parameters = @references.resolve(resource.to_hash).transform_values do |value|
        value.is_a?(Puppet::Pops::Types::PBinaryType::Binary) ? value.binary_buffer : value
      end
      result = Puppet::Resource.new(resource.type, resource.title, parameters: parameters)
      result.tag(*resource.tags)
      result.catalog = @applied
      result
    end

    def portable?(resource)
      Types::PORTABLE.include?(resource.type.downcase.to_sym) && ['', 'posix', 'shell'].include?(resource[:provider].to_s)
    end

    # False if only the node will have the value.
    def known?(value, unknown = Eyaml::PLACEHOLDER)
      case value
      when Hash then value.values.all? { |item| known?(item, unknown) }
      when Array then value.all? { |item| known?(item, unknown) }
      when String then !unknown.match?(value.b)
      when Values::Sensitive then known?(value.unwrap, unknown)
      else !value.is_a?(deferred_class)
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
