# frozen_string_literal: true

require 'fileutils'
require 'pathname'

module Pupistry
  # What a site says its nodes have that git does not. Only previews read it. docs/check.md describes the file.
  module SiteStandIns
    FILE = 'pupistry/stand-ins.yaml'
    SECTIONS = {
      'data' => [Hash, 'a map of Hiera keys to values'],
      'backends' => [Array, "a list of the names of Hiera's backends"],
      'functions' => [Hash, 'a map of the names of functions to their results'],
      'files' => [Hash, 'a map of paths to text']
    }.freeze

    # As the last level of the environment's hierarchy: below all that git has, and above a module's defaults.
    module Keys
      def lookup_in_environment(key, invocation, *)
        catch(:no_such_key) { return super }
        SiteStandIns.look_up(key.root_key, invocation)
      end
    end

    module Backends
      def unchecked_key_lookup(*)
        return super unless SiteStandIns.section('backends').include?(function_name)

        SiteStandIns.used = true
        throw :no_such_key
      end
    end

    module Functions
      def call_function(name, *)
        return super unless SiteStandIns.function?(name)

        SiteStandIns.used = true
        SiteStandIns.section('functions')[name]
      end
    end

    module Files
      %i[find_file find_template].each do |name|
        define_method(name) { |path, environment| SiteStandIns.written(path) || super(path, environment) }
      end
    end

    class << self
      # Whether any has taken the place of the real thing so far.
      attr_accessor :used

      # Each as its section and a message.
      def faults(content)
        return [] unless content
        return [['', "It must be a map with any of: #{SECTIONS.keys.join(', ')}."]] unless content.is_a?(Hash)

        content.filter_map do |name, value|
          kind, description = SECTIONS[name]
          next [name.to_s, "It has no section '#{name.to_s[0, 100]}'. Hiera's keys go under data; the others are backends, functions and files."] if kind.nil?

          [name, "Its section #{name} must be #{description}."] unless value.nil? || (value.is_a?(kind) && texts(name, value).all?(String))
        end
      end

      # `scratch` is a folder to make for the files.
      def use(directory, scratch)
        @path = File.join(directory, FILE)
        return unless File.file?(@path)

        @scratch = scratch
        @content = read(directory)
        lookup = Puppet::Pops::Lookup
        lookup::LookupAdapter.prepend(Keys)
        [lookup::DataHashFunctionProvider, lookup::LookupKeyFunctionProvider, lookup::DataDigFunctionProvider,
         lookup::V3DataHashFunctionProvider, lookup::V3LookupKeyFunctionProvider].each { |provider| provider.prepend(Backends) }
        Puppet::Pops::Evaluator::EvaluatorImpl.prepend(Functions)
        Puppet::Parser::Files.singleton_class.prepend(Files)
      end

      def section(name)
        @content&.[](name) || SECTIONS[name].first.new
      end

      def function?(name)
        section('functions').key?(name)
      end

      # A folder stands for all that is in it.
      def file?(source)
        section('files').keys.any? { |path| "#{source}/".start_with?("#{path.chomp('/')}/") }
      end

      def look_up(key, invocation)
        throw :no_such_key unless section('data').key?(key)

        @used = true
        invocation.with(:location, Puppet::Pops::Lookup::ResolvedLocation.new(FILE, Pathname.new(@path), true)) do
          interpolator = Object.new.extend(Puppet::Pops::Lookup::Interpolation)
          invocation.report_found(key, interpolator.interpolate(section('data')[key], invocation, true))
        end
      end

      def written(path)
        position = section('files').keys.index(path) or return
        @used = true
        FileUtils.mkdir_p(@scratch)
        File.join(@scratch, position.to_s).tap { |file| File.write(file, section('files')[path].to_s) }
      end

      private

      def texts(name, value)
        return value if value.is_a?(Array)

        name == 'files' ? value.keys + value.values.compact : value.keys
      end

      def read(directory)
        # A link must not bring this machine's files into the output.
        refuse('It leads out of the environment.') unless File.realpath(@path).start_with?("#{File.realpath(directory)}/")
        content = Puppet::Util::Yaml.safe_load(File.read(@path, mode: 'rb:bom|utf-8').encode('utf-8'), [Symbol])
        faults(content).each { |_, message| refuse(message) }
        content || nil
      rescue Puppet::Util::Yaml::YamlLoadError, EncodingError
        refuse('It is not YAML that Hiera could read.')
      end

      def refuse(message)
        raise Puppet::ParseError.new(message, @path)
      end
    end
  end
end
