# frozen_string_literal: true

require 'puppet/file_serving/configuration'

module Pupistry
  # Finds the files of the environment that a resource's `source` names.
  class Sources
    # These fail without their source. What another type does is its own affair.
    TYPES = %w[File Concat_fragment].freeze
    LOCAL_URL = %r{\Apuppet:(?:///|/(?!/))}.freeze
    FOLDERS = { 'modules' => 'files', 'scripts' => 'scripts' }.freeze
    # Puppet tries the next source after one that is missing, but not after one that it refuses.
    Missing = Struct.new(:hint)
    Refused = Struct.new(:reason)

    def initialize(environment, directory)
      @environment = environment
      @inside = "#{File.realpath(directory)}/"
    end

    # Those that Puppet would use. It is empty if one that only the node can see comes first.
    def of(resource)
      return [] if absent?(resource)

      paths = locate_all(resource).grep_v(Missing)
      paths = paths.first(1) unless resource[:sourceselect].to_s == 'all'
      paths.grep(String)
    end

    # Why Puppet would fail on it. Even a file that is to be absent needs its source, unless its checksum is given.
    def fault(resource)
      return unless TYPES.include?(resource.type)
      return if absent?(resource) && (resource.type != 'File' || resource[:checksum_value])

      found = locate_all(resource)
      first = found.grep_v(Missing).first
      return "its source cannot be used: #{first.reason}" if first.is_a?(Refused)
      return if first || found.empty?

      ["its source does not exist: #{[resource[:source]].flatten.join(', ')}", *found.filter_map(&:hint).uniq].join('. ')
    end

    private

    def absent?(resource)
      %w[absent false].include?(resource[:ensure].to_s)
    end

    def locate_all(resource)
      return [] if Resources.container?(resource)

      copies_links = resource.type == 'File' && resource[:links].to_s != 'follow'
      [resource[:source]].flatten.compact.map { |source| locate(source, copies_links) }
    end

    def locate(source, copies_links)
      return :elsewhere if !source.is_a?(String) || SiteStandIns.file?(source)
      return :elsewhere if [Eyaml::PLACEHOLDER, StandIns::MARK].any? { |unknown| unknown.match?(source.b) }

      served = LOCAL_URL.match?(source.b)
      path = served ? served_path(source) : source.delete_prefix('file://')
      return path unless path.is_a?(String)
      return served || path.start_with?(@inside) ? missing(path) : :elsewhere unless path.start_with?('/') && may_exist?(path)

      real = real_path(path, copies_links)
      "#{real}/".start_with?(@inside) ? real : :elsewhere
    end

    # Puppet's own file server reads the URL.
    def served_path(source)
      request = Puppet::Indirector::Request.new(:file_metadata, :find, source.sub(%r{/+\z}, ''), nil, environment: @environment)
      mount, rest = Puppet::FileServing::Configuration.configuration.split_path(request)
      return Missing.new(no_mount(request.key[%r{[^/]*}])) if mount.nil?
      return :elsewhere unless FOLDERS.key?(mount.name)
      return Refused.new("#{source} names no module") if rest.nil?

      name, path = rest.split('/', 2)
      found = @environment.module(name)
      found ? File.join(found.path, FOLDERS[mount.name], *path) : Missing.new
    rescue ArgumentError => e
      Refused.new(e.message)
    end

    def no_mount(name)
      "Puppet has no mount '#{name}': a module's files are under puppet:///modules/. If nodes define it, list it in #{SiteStandIns::FILE}"
    end

    def missing(path)
      other = ExactCase.other_spelling(path)
      Missing.new(other && "The case of its name differs from #{other}")
    end

    # Only the node knows whether an absolute link leads anywhere.
    def may_exist?(path)
      Puppet::FileSystem.exist?(path) || (File.symlink?(path) && File.readlink(path).start_with?('/'))
    end

    def real_path(path, copies_links)
      return File.join(File.realpath(File.dirname(path)), File.basename(path)) if copies_links && File.symlink?(path)

      File.realpath(path) if File.exist?(path)
    end
  end
end
