# frozen_string_literal: true

require 'etc'
require 'json'
require 'puppet/parser/templatewrapper'

module Pupistry
  # Fills templates, and writes nothing. src/render/answer.ts describes the input and the answer.
  class Render
    MOST_BYTES = 64 * 1024**2
    MOST_REQUESTS = 1000
    SHORTEST_MASKED = 4
    Sensitive = Puppet::Pops::Types::PSensitiveType::Sensitive
    # Modes that have lost their leading 0, and so mean something else.
    DECIMAL_MODES = [400, 440, 444, 500, 550, 555, 600, 640, 644, 660, 664, 666, 700, 750, 755, 770, 775, 777].freeze

    # Puppet's own view for ERB, with its variables and `scope`, and hiera-templater's methods.
    class View < Puppet::Parser::TemplateWrapper
      def initialize(scope, render, name)
        super(scope)
        @__render__ = render
        @__file__ = name
      end

      { hiera: 'first', hiera_array: 'unique', hiera_hash: 'hash' }.each do |name, merge|
        define_method(name) { |key, *default| @__render__.look_up(key.to_s, merge, default) }
      end

      %w[mkdir_p custom_file].each do |name|
        define_method(name) { |path, options = {}| @__render__.request(name, path, options, script_line) }
      end

      def custom_out(*)
        raise ArgumentError, 'custom_out is not supported. Use custom_file, and a manifest for anything else'
      end

      # Ruby's own would print every variable in an error.
      def inspect
        'the template'
      end
    end

    def initialize(input)
      @templates, @finds_owners = input.values_at('templates', 'findsOwners')
      @class_failures = []
      @looked_up = []
      @bytes = 0
    end

    # The block starts to compile the node. That ends once the manifests have set their variables, which a hierarchy may use.
    def run(&compile)
      render = self
      failures = @class_failures
      Puppet::Parser::Compiler.prepend(Module.new do
        # A class may need other nodes' data, and seldom has a say in a template.
        define_method(:evaluate_classes) do |*args|
          super(*args)
        rescue StandardError => e
          failures << e
          []
        end
        define_method(:evaluate_generators) { throw :rendered, render.answer(self) }
      end)
      watch_lookups
      catch(:rendered, &compile)
    end

    def answer(compiler)
      block = compiler.catalog.resources.find { |resource| resource.type == 'Node' }
      @scope = (block && compiler.topscope.class_scope(block.resource_type)) || compiler.topscope
      define_functions
      Puppet::Util::Log.close_all
      Puppet::Util::Log.newdestination(Puppet::Test::LogCollector.new(@logs = []))
      { classFailure: @class_failures.first && describe(@class_failures.first),
        templates: @templates.map { |template| fill(*template.values_at('name', 'source')) } }
    end

    def look_up(key, merge, default)
      invocation = Puppet::Pops::Lookup::Invocation.new(@scope, {}, {})
      invocation.set_hiera_xxx_call
      value = Puppet::Pops::Lookup.lookup(key, nil, nil, false, merge, invocation) do
        found = fact(key) if merge == 'first'
        return plain(found) unless found.nil?

        return default.fetch(0) { raise KeyError, "There is no value for #{key}, and no default" }
      end
      raise TypeError, "#{key} is not a hash" if merge == 'hash' && !value.is_a?(Hash)

      plain(value)
    end

    def request(function, path, options, line)
      raise ArgumentError, "#{function} needs a path" unless path.is_a?(String) && path.match?(/\A[^\0]+\z/)
      raise ArgumentError, "A template may ask for #{MOST_REQUESTS} files and folders" if @requests.size >= MOST_REQUESTS

      given = options.to_h { |name, value| [name.to_s, value] }.compact
      unknown = (given.keys - %w[owner group mode]).first
      raise ArgumentError, "#{function} takes owner, group and mode, and not #{unknown}" if unknown

      @requests << { kind: function == 'mkdir_p' ? 'folder' : 'file', path: path, line: line&.to_i,
                     mode: mode(given['mode']), **owners(given) }.compact
      nil
    end

    private

    def fill(name, source)
      @requests = []
      @logs.clear
      text = name.end_with?('.epp') ? epp(name, source) : View.new(@scope, self, name).result(source)
      raise RangeError, "The templates make more than #{MOST_BYTES / 1024**2} MiB" if (@bytes += text.bytesize) > MOST_BYTES

      { content: [text].pack('m0'), requests: @requests, warnings: warnings_of(name) }
    rescue StandardError, ScriptError, SystemStackError, SystemExit => e
      { error: { message: describe(e, name), line: line_of(e, name) } }
    end

    def epp(name, source)
      parser = Puppet::Pops::Parser::EvaluatingParser::EvaluatingEppParser.new
      program = parser.parse_string(source, name)
      plain(Puppet::Pops::Evaluator::EppEvaluator.send(:evaluate, parser, 'epp', @scope, false, program, nil))
    end

    # For EPP, which has Puppet's own functions for lookups.
    def define_functions
      render = self
      %w[mkdir_p custom_file].each do |name|
        Puppet::Parser::Functions.newfunction(name.to_sym, arity: -2) do |args|
          render.request(name, args[0], args[1] || {}, Puppet::Pops::PuppetStack.top_of_stack[1])
        end
      end
    end

    def fact(key)
      steps = key.delete_prefix('::').split('.')
      # As in a hierarchy, and never a fact of that name.
      top = steps.first == 'trusted' ? { 'trusted' => @scope['trusted'] } : @scope['facts']
      steps.reduce(top) do |value, step|
        next value[step] if value.is_a?(Hash)

        value[step.to_i] if value.is_a?(Array) && step.match?(/\A\d+\z/)
      end
    end

    # A copy, so that a template which sorts a list in place changes no other's.
    def plain(value)
      case value
      when Sensitive then plain(value.unwrap)
      when Array then value.map { |item| plain(item) }
      when Hash then value.to_h { |key, item| [key, plain(item)] }
      when String then value.dup
      else value
      end
    end

    def mode(given)
      return given.to_i(8) if given.is_a?(String) && given.match?(/\A[0-7]{3,4}\z/)
      return given if given.nil? || (given.is_a?(Integer) && given.between?(0, 0o7777) && !DECIMAL_MODES.include?(given))

      raise ArgumentError, "A mode is written in octal, as 0640 or '0640'"
    end

    def owners(given)
      return {} unless @finds_owners

      { uid: id_of(given['owner'], 'user') { |name| Etc.getpwnam(name).uid },
        gid: id_of(given['group'], 'group') { |name| Etc.getgrnam(name).gid } }
    end

    def id_of(given, kind)
      return if given.nil?

      given.to_s.match?(/\A\d{1,9}\z/) ? given.to_i : yield(given.to_s)
    rescue ArgumentError
      raise ArgumentError, "This machine has no #{kind} #{given}"
    end

    def warnings_of(name)
      own = @logs.select { |log| log.level == :warning && log.file == name }
      own.first(10).map { |log| { message: masked(log.message), line: log.line } }
    end

    def line_of(error, name)
      return error.line if error.respond_to?(:file) && error.file == name

      in_epp = error.instance_variable_get(:@puppet_stack)&.assoc(name)
      return in_epp[1] if in_epp

      places = error.is_a?(SyntaxError) ? [error.message] : error.backtrace.to_a
      places.filter_map { |place| place.b[/#{Regexp.escape(name).b}:(\d+):/n, 1] }.first&.to_i
    end

    def describe(error, name = nil)
      masked(
        case error
        when SystemExit then 'The template calls exit'
        when NameError then "#{error.name} is not defined#{" for #{kind_of_receiver(error)}" if error.is_a?(NoMethodError)}"
        when SyntaxError then error.message.lines.first.split(/:\d+: /, 2).last
        else error.respond_to?(:basic_message) && error.file == name ? error.basic_message : error.message
        end
      )
    end

    # Ruby's own message quotes the value.
    def kind_of_receiver(error)
      error.receiver.is_a?(View) ? 'templates' : error.receiver.class
    rescue ArgumentError
      'this value'
    end

    # Notes each value, to keep it out of messages, and the place of a failure, which Puppet does not give.
    def watch_lookups
      values = @looked_up
      Puppet::Pops::Lookup.singleton_class.prepend(Module.new do
        define_method(:lookup) do |*args, &block|
          super(*args, &block).tap { |value| values << value }
        rescue StandardError => e
          e.instance_variable_set(:@puppet_stack, Puppet::Pops::PuppetStack.stacktrace)
          raise
        end
      end)
    end

    def masked(message)
      texts = texts_in(plain(@looked_up)).flat_map { |text| [text, text.inspect[1...-1], *text.lines.map(&:strip)] }
      hidden = texts.map(&:b).uniq.select { |text| text.size >= SHORTEST_MASKED }.sort_by { |text| -text.size }
      hidden.reduce(message.to_s.b) { |rest, text| rest.gsub(text, '***') }.force_encoding(Encoding::UTF_8).scrub.strip
    end

    def texts_in(value)
      case value
      when Array then value.flat_map { |item| texts_in(item) }
      when Hash then texts_in(value.values)
      when String, Numeric then [value.to_s.scrub]
      else []
      end
    end
  end
end
