# frozen_string_literal: true

require 'did_you_mean/levenshtein'
require 'pathname'
require 'puppet/pops/lookup/environment_data_provider'
require 'puppet/pops/lookup/global_data_provider'
require 'puppet/pops/lookup/module_data_provider'
require_relative '../site_stand_ins'

module Pupistry
  # hiera.yaml, environment.conf and a module's metadata.json, given to the classes that read them on a node.
  class ConfigurationCheck
    Lookup = Puppet::Pops::Lookup
    HIERARCHIES = %w[hierarchy plan_hierarchy default_hierarchy].freeze
    BACKENDS = { 'yaml_data' => 'data_hash', 'json_data' => 'data_hash', 'hocon_data' => 'data_hash', 'eyaml_lookup_key' => 'lookup_key' }.freeze

    def initialize(job, report)
      @job = job
      @report = report
    end

    def hierarchy
      config, @root = DataCheck.new(@job, @report).load_yaml
      return if @report.findings.any? { |finding| finding[:severity] == 'error' }
      return @report.warning('It holds no map, so Hiera falls back to the defaults of version 3.', 1) unless config.is_a?(Hash)

      version = (config['version'] || config[:version] || 3).to_s.to_i
      return @report.warning('Puppet ignores a version 3 hiera.yaml in a module, and Puppet 8 refuses it.', 1) if version == 3 && @job.module_name

      validate_hierarchy(config, version)
      check_level_names
      check_interpolations
      check_backends
    end

    def environment
      main = Puppet.settings.parse_file(@job.file).sections[:main]
      check_settings
      Puppet::Settings::EnvironmentConf.new(@job.root, main, []).environment_timeout
    rescue Puppet::Settings::ValidationError => e
      @report.error(e.message, line_matching(/^\s*environment_timeout\b/))
    end

    def metadata
      Puppet::Module.new(@job.module_name, @job.root, Puppet::Node::Environment.create(:check, []))
    rescue Puppet::Module::Error => e
      @report.error("#{e.message}, so Puppet ignores the whole module.")
    end

    def stand_ins
      data, @root = DataCheck.new(@job, @report).load_yaml
      SiteStandIns.faults(data).each { |section, message| @report.error(message, line_of([section])) }
    end

    private

    def validate_hierarchy(config, version)
      reader = { 3 => Lookup::HieraConfigV3, 4 => Lookup::HieraConfigV4, 5 => Lookup::HieraConfigV5 }[version]
      return @report.error("Hiera has no version #{version}. The current one is 5.", line_of(['version'])) if reader.nil?

      reader.new(Pathname.new(@job.root), Pathname.new(@job.file), config, owner(version))
    rescue Puppet::Pops::Types::TypeAssertionError => e
      e.message.sub(/\A.*? has wrong type,/, '').lines.each do |line|
        mismatch = line.sub(/\A.*? has wrong type,/, '').strip
        @report.error("Hiera refuses it: #{mismatch}", line_of(steps_in(mismatch))) unless mismatch.empty?
      end
    rescue Puppet::DataBinding::LookupError => e
      level = level_names.find { |name| e.basic_message.include?("'#{name.value}'") }
      @report.error(e.basic_message, e.line || (level && level.start_line + 1))
    end

    # Pupistry gives a version 3 file to Puppet as the global layer.
    def owner(version)
      return Lookup::ModuleDataProvider.new(@job.module_name) if @job.module_name

      version == 3 ? Lookup::GlobalDataProvider.new : Lookup::EnvironmentDataProvider.new
    end

    def steps_in(mismatch)
      mismatch.scan(/(?:entry|unrecognized key) '([^']*)'|index (\d+)/).map { |key, index| key || index.to_i }
    end

    # The line of the last step that exists.
    def line_of(steps)
      node = marker = @root
      steps.each do |step|
        found = child(node, step) or break
        marker, node = found
      end
      marker.start_line + 1
    end

    # The node that starts the entry, and its value.
    def child(node, step)
      return node.children[step] && [node.children[step]] * 2 if node&.sequence? && step.is_a?(Integer)

      node.children.each_slice(2).to_a.reverse.find { |key, _| key.scalar? && key.value.delete_prefix(':') == step } if node&.mapping?
    end

    def level_names(hierarchies = HIERARCHIES)
      levels = hierarchies.map { |name| child(@root, name)&.last }.compact.select(&:sequence?).flat_map(&:children)
      levels.map { |level| child(level, 'name')&.last }.compact.select(&:scalar?)
    end

    # Hiera finds this fault, and the next, only at the first lookup.
    def check_level_names
      HIERARCHIES.flat_map { |hierarchy| level_names([hierarchy]).group_by(&:value).values }.each do |first, *others|
        others.each { |name| @report.error("The level '#{name.value}' is also on line #{first.start_line + 1}.", name.start_line + 1) }
      end
    end

    def check_interpolations
      names = level_names
      @root.each.select(&:scalar?).each do |node|
        next if names.include?(node) || !node.value.match?(/%\{\s*(lookup|hiera|alias|literal|scope)\(/)

        @report.error('Hiera allows no function inside %{...} in hiera.yaml.', node.start_line + 1)
      end
    end

    # Any module may bring a backend, so a name that is merely like a built-in one gets a warning.
    def check_backends
      @root.each.select(&:mapping?).product(%w[data_hash lookup_key data_dig]).each do |mapping, kind|
        node = child(mapping, kind)&.last
        next unless node&.scalar?

        name = node.value
        if BACKENDS.key?(name)
          @report.error("#{name} goes under #{BACKENDS[name]}, and not #{kind}.", node.start_line + 1) if BACKENDS[name] != kind
        elsif (meant = BACKENDS.keys.find { |known| DidYouMean::Levenshtein.distance(known, name.downcase[0, 100]) <= 2 })
          @report.warning("Puppet itself has no backend #{name}. Did you mean #{meant}?", node.start_line + 1)
        end
      end
    end

    # Puppet warns of most of this too, but names no line.
    def check_settings
      seen = {}
      section = 'main'
      @job.text.each_line.with_index(1) do |text, line|
        heading = text[/\A\s*\[(\w+)\]\s*\z/, 1]
        section = heading || section
        @report.warning("Puppet ignores the section [#{heading}].", line) if heading && heading != 'main'
        name = text[/\A\s*(\w+)\s*=/, 1]
        next unless name && section == 'main'

        known = Puppet::Settings::EnvironmentConf::VALID_SETTINGS.include?(name.to_sym)
        @report.warning("Puppet ignores the unknown setting #{name}.", line) unless known
        @report.warning("#{name} is also set on line #{seen[name]}, and Puppet takes that value.", line) if seen[name]
        seen[name] ||= line
      end
    end

    def line_matching(pattern)
      @job.text.lines.index { |line| line.match?(pattern) }&.succ
    end
  end
end
