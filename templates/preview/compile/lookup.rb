# frozen_string_literal: true

module Pupistry
  # Looks a key up where a class of the node would: after site.pp, the node block and the classifier's classes.
  class Lookup
    STAGES = %i[evaluate_main evaluate_ast_node evaluate_node_classes].freeze

    module WithoutValues
      def dump_value(io, _indent, _value)
        io << '***'
      end
    end

    module WithoutLiteralText
      def dump_on(*)
        @expression = @expression.gsub(/(%\{[^}]*\})|(?:(?!%\{[^}]*\}).)+/m) { Regexp.last_match(1) || '***' }
        super
      end
    end

    def initialize(key, merge)
      @key = key
      @merge = merge
    end

    # A manifest that fails is often the reason for asking, so its error is only yielded.
    def run(node, &on_error)
      node.trusted_data = Puppet::Context::TrustedInformation.local(node).to_h
      compiler = Puppet::Parser::Compiler.new(node)
      STAGES.each { |stage| tolerate(compiler, stage, &on_error) }
      answer = -> { ask(node_scope(compiler)) }
      compiler.define_singleton_method(:evaluate_generators) { throw :answer, answer.call }
      catch(:answer) { compiler.compile }
    end

    private

    def tolerate(compiler, stage)
      original = compiler.method(stage)
      compiler.define_singleton_method(stage) do
        original.call
      rescue StandardError => e
        yield e
      end
    end

    def node_scope(compiler)
      block = compiler.catalog.resources.find { |resource| resource.type == 'Node' }
      (block && compiler.topscope.class_scope(block.resource_type)) || compiler.topscope
    end

    def ask(scope)
      explainer = Puppet::Pops::Lookup::Explainer.new(false, false)
      invocation = Puppet::Pops::Lookup::Invocation.new(scope, {}, {}, explainer)
      watch_conversions(invocation.lookup_adapter)
      absent = Object.new
      value = Puppet::Pops::Lookup.lookup(@key, nil, nil, false, @merge, invocation) { absent }
      found = !value.equal?(absent)
      value = found ? Values.new(whole_floats_as_text: false).convert(value) : nil
      { found: found, value: value, files: files_in(explainer.to_hash).uniq, readsSensitive: @sensitive == true,
        **explanations(explainer) }
    end

    # A key's value is explained before it is converted, and also when the part asked for is not in it.
    def watch_conversions(adapter)
      note = ->(options) { @sensitive ||= options['convert_to'].to_s.include?('Sensitive') }
      adapter.define_singleton_method(:convert_result) do |key, options, *rest|
        note.call(options)
        super(key, options, *rest)
      end
    end

    def explanations(explainer)
      full = explainer.explain
      Puppet::Pops::Lookup::ExplainTreeNode.prepend(WithoutValues)
      Puppet::Pops::Lookup::ExplainInterpolate.prepend(WithoutLiteralText)
      { explanation: full.scrub, explanationWithoutValues: explainer.explain.scrub }
    end

    # The files that gave the value, or something that it interpolates.
    def files_in(branch)
      return [] if branch[:key] == 'lookup_options' || branch[:type] == :meta

      own = branch[:event] == :found && branch[:path] ? [branch[:path]] : []
      own + branch.fetch(:branches, []).flat_map { |inner| files_in(inner) }
    end
  end
end
