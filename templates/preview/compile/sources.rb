# frozen_string_literal: true

module Pupistry
  # Finds the files of the environment that a resource's `source` names.
  class Sources
    # These fail without their source. What another type does is its own affair.
    TYPES = %w[File Concat_fragment].freeze
    MODULE_URL = %r{\Apuppet:(?://)?/+modules/+([^/]+)/*(.*)\z}m.freeze

    def initialize(environment, directory)
      @environment = environment
      @inside = "#{File.realpath(directory)}/"
    end

    # Those that Puppet would use. It is empty if one that only the node can see comes first.
    def of(resource)
      paths = locate_all(resource).reject { |path| path == :missing }
      paths = paths.first(1) unless resource[:sourceselect].to_s == 'all'
      paths.grep(String)
    end

    def missing?(resource)
      TYPES.include?(resource.type) && locate_all(resource).uniq == [:missing]
    end

    private

    def locate_all(resource)
      return [] if Resources.container?(resource) || %w[absent false].include?(resource[:ensure].to_s)

      copies_links = resource.type == 'File' && resource[:links].to_s != 'follow'
      [resource[:source]].flatten.compact.map { |source| locate(source, copies_links) }
    end

    def locate(source, copies_links)
      return :elsewhere unless source.is_a?(String)

      match = MODULE_URL.match(source)
      path = match ? in_module(match[1], match[2]) : source.delete_prefix('file://')
      return match ? :missing : :elsewhere unless path&.start_with?('/') && may_exist?(path)

      real = real_path(path, copies_links)
      "#{real}/".start_with?(@inside) ? real : :elsewhere
    end

    def in_module(name, path)
      found = @environment.module(name)
      found && File.join(found.path, 'files', path).sub(%r{/+\z}, '')
    end

    # Only the node knows whether an absolute link leads anywhere.
    def may_exist?(path)
      File.exist?(path) || (File.symlink?(path) && File.readlink(path).start_with?('/'))
    end

    def real_path(path, copies_links)
      return File.join(File.realpath(File.dirname(path)), File.basename(path)) if copies_links && File.symlink?(path)

      File.realpath(path) if File.exist?(path)
    end
  end
end
