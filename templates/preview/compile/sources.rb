# frozen_string_literal: true

module Pupistry
  # Finds the files of the environment that a resource's `source` names.
  class Sources
    TYPES = %w[File Concat_fragment].freeze
    MODULE_URL = %r{\Apuppet:(?://)?/+modules/+([^/]+)/*(.*)\z}m.freeze

    def initialize(environment, directory)
      @environment = environment
      @inside = "#{File.realpath(directory)}/"
    end

    # Those that Puppet would use. It is empty if one that only the node can see comes first.
    def of(resource)
      paths = candidates(resource).map { |source| locate(source) }.reject { |path| path == :missing }
      paths = paths.first(1) unless resource[:sourceselect].to_s == 'all'
      paths.grep(String)
    end

    def missing?(resource)
      listed = candidates(resource)
      !listed.empty? && listed.all? { |source| locate(source) == :missing }
    end

    private

    def candidates(resource)
      return [] if !TYPES.include?(resource.type) || %w[absent false].include?(resource[:ensure].to_s)

      [resource[:source]].flatten.compact
    end

    def locate(source)
      return :elsewhere unless source.is_a?(String)

      match = MODULE_URL.match(source)
      path = match ? in_module(match[1], match[2]) : source.delete_prefix('file://')
      return match ? :missing : :elsewhere unless path && File.exist?(path)

      real = File.realpath(path)
      path.start_with?('/') && "#{real}/".start_with?(@inside) ? real : :elsewhere
    end

    def in_module(name, path)
      @environment.module(name)&.file(path.empty? ? nil : path)
    end
  end
end
