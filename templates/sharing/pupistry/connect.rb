# frozen_string_literal: true

# Hiera's `data_hash: pupistry::connect`. It evaluates nothing: src/connect/answer.ts does, with what this sends it.
# A real function would see one path at a time, must resolve every key at once, and would need a module of that name.
require 'json'
require 'socket'
require 'puppet/pops'

module Pupistry
  # The one table that all Connect levels of a hiera.yaml fill.
  class Connect
    class << self
      # A preview sets it, since its many compiles share this file.
      attr_writer :socket_path

      # The values given out that no file spells out, so that a preview can mask them.
      def derived
        @derived ||= {}.compare_by_identity
      end

      def ask(question)
        reply = JSON.parse(round_trip(JSON.generate(question)), max_nesting: false)
        reply.fetch('answer') { raise Puppet::DataBinding::LookupError, reply['error'] }
      rescue SystemCallError, IOError, JSON::ParserError => e
        raise Puppet::DataBinding::LookupError, "Pupistry did not answer Puppet's question about Connect (#{e.class})"
      end

      private

      def round_trip(line)
        named = File.join(__dir__, 'connect-socket')
        return through_files(line, File.dirname(__dir__)) unless @socket_path || File.exist?(named)

        UNIXSocket.open(@socket_path || File.binread(named)) do |socket|
          socket.write(line, "\n")
          socket.binmode.readline.force_encoding(Encoding::UTF_8)
        end
      end

      # A host of a deploy has no Node.js. There templates/deploy/host.sh takes the question to the workstation.
      def through_files(line, folder)
        question, answer = %w[question answer].map { |name| File.join(folder, name) }
        File.binwrite("#{question}.new", line)
        File.rename("#{question}.new", question)
        sleep(0.05) while File.exist?(question)
        File.binread(answer).force_encoding(Encoding::UTF_8).tap { File.delete(answer) }
      end
    end

    # `providers` are Hiera's levels. Puppet makes new ones when a variable in their paths changes.
    def initialize(config, providers, invocation)
      @root = Pathname(config.config_path).dirname
      @levels = providers.flat_map do |provider|
        datadir = relative(provider.connect_datadir(config, @root, invocation))
        provider.locations.compact.select(&:exist?).map { |location| [location, datadir] }
      end
      @files = {}
      @globs = {}
      @answers = {}
      @variables = []
      @levels.each { |location, _| read(relative(location.location)) }
    end

    # The key's last assignment, if it was made at this level, with the file that has it.
    def entry(key, location, scope)
      found = answer_in(scope)['keys'][key]
      return unless found && @levels[found['level']].first.equal?(location)
      raise Puppet::DataBinding::LookupError, found['error'] if found.key?('error')

      Connect.derived[found] ||= decode(found['value']) if found['derived']
      [decode(found['value']), @root + found['file']]
    end

    # Why a key that this level assigns is not found.
    def absence(key, location, scope)
      absent = answer_in(scope)['absent'][key]
      absent['why'] if absent && @levels[absent['level']].first.equal?(location)
    end

    private

    # A manifest may set a variable between two lookups.
    def answer_in(scope)
      loop do
        variables = @variables.map { |name| [name, text(scope.exist?(name) ? scope[name] : nil)] }
        return @answers[variables] if @answers.key?(variables)

        levels = @levels.map { |location, datadir| { file: relative(location.location), datadir: datadir } }
        answer = Connect.ask(levels: levels, files: @files.to_a, globs: @globs.to_a, variables: variables)
        next @answers[variables] = answer if answer['keys']

        @variables |= answer['wanted']['variables']
        answer['wanted']['globs'].each { |glob| @globs[glob] = matches(glob).each { |file| read(file) } }
      end
    end

    def matches(glob)
      Dir.glob(glob, base: @root).select { |file| (@root + file).file? }.map { |file| relative(@root + file) }
    end

    def read(file)
      return if @files.key?(file)

      inside = (@root + file).realpath.to_s.start_with?("#{@root.realpath}/")
      # One byte past the limit in src/connect/limits.ts is enough to have it refused.
      @files[file] = ([File.binread(@root + file, (4 << 20) + 1) || ''].pack('m0') if inside)
    end

    def relative(path)
      text(Pathname(path).relative_path_from(@root))
    end

    def text(value)
      value.to_s.dup.force_encoding(Encoding::UTF_8).scrub
    end

    def decode(value)
      return decode(value['pairs']).to_h if value.is_a?(Hash)

      value.is_a?(Array) ? value.map { |item| decode(item) } : value.dup
    end

    # Its values are finished, so Hiera does not fill in their %{...} again.
    module Level
      def connect?
        function_name == 'pupistry::connect'
      end

      # Puppet does not keep it.
      def connect_datadir(config, root, invocation)
        written = config.instance_variable_get(:@config)
        own = (written['hierarchy'] + written.fetch('plan_hierarchy', [])).find { |level| level['name'] == @name }
        root + interpolate(own&.dig('datadir') || written.dig('defaults', 'datadir') || 'data', invocation, false)
      end

      private

      def invoke_with_location(invocation, location, key)
        return super unless connect?
        raise Puppet::DataBinding::LookupError, "#{name} needs a path, since it uses pupistry::connect" if location.nil?
        return super unless location.exist?

        value, file = connect_table(invocation).entry(key, location, invocation.scope)
        shown = file ? location.class.new(location.original_location, file, true) : location
        invocation.with(:location, shown) do
          next invocation.report_found(key, value) if file

          why = connect_table(invocation).absence(key, location, invocation.scope)
          invocation.report_text { why } if why
          invocation.report_not_found(key)
          throw :no_such_key
        end
      end

      def connect_table(invocation)
        return @connect_table if @connect_table

        config = parent_data_provider.config(invocation)
        providers = config.configured_data_providers(invocation, parent_data_provider).grep(Level).select(&:connect?)
        table = Connect.new(config, providers, invocation)
        providers.each { |provider| provider.instance_variable_set(:@connect_table, table) }
        table
      end
    end
  end
end

require 'puppet/pops/lookup/data_hash_function_provider'
Puppet::Pops::Lookup::DataHashFunctionProvider.prepend(Pupistry::Connect::Level)
