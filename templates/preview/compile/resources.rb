# frozen_string_literal: true

require_relative '../../sharing/pupistry/plain'

module Pupistry
  # A catalog's resources as JSON (Resource in src/preview/catalog.ts), less what has no effect on a node.
  class Resources
    # Whatever else a class or defined type is given shows in the resources that it declares.
    OF_CONTAINERS = (References::RELATIONSHIPS + %i[stage]).freeze
    CONTENTS = %i[content value].freeze
    # Many types keep these out of their logs by code of their own, which cannot be seen from here.
    SECRET_NAME = /(\A|_)(password|passwd|password_hash|passphrase|secret|token)\z/.freeze

    def self.container?(resource)
      resource.class? || !resource.builtin_type?
    end

    def initialize(catalog, sources)
      @catalog = catalog
      @sources = sources
      @values = Values.new
      @references = References.new(catalog)
      @secret_passages = Values.wrapped_texts.map(&:strip).select { |text| text.include?("\n") }
      @quiet_concats = catalog.resources.select { |resource| resource.type == 'Concat_file' && quiet?(resource) }
    end

    def to_a
      @catalog.resources.reject { |resource| resource.type == 'Node' }.map do |resource|
        { type: resource.type, title: @values.convert(resource.title.to_s.scrub), file: resource.file,
          line: resource.line, parameters: parameters(resource), sources: @sources.of(resource),
          quiet: quiet?(resource) }
      end
    end

    private

    def parameters(resource)
      given = resource.to_hash.reject { |name, value| name == :tag || value.nil? || value == :undef }
      given = given.slice(*OF_CONTAINERS) if Resources.container?(resource)
      @references.resolve(given).filter_map do |name, value|
        next if value == [] && References::RELATIONSHIPS.include?(name)
        next if value == resource.title && resource.key_attributes.include?(name)

        data = @values.convert(value)
        [name, hidden?(resource, name) ? Values.sensitive(data) : data]
      end.to_h
    end

    def hidden?(resource, name)
      return true if Plain.given_sensitive?(resource, name) || (CONTENTS.include?(name) && quiet?(resource))
      return true if SECRET_NAME.match?(name) || (name == :content && holds_secret_passage?(resource[name]))

      !Resources.container?(resource) && Plain.marked_sensitive?(Puppet::Type.type(resource.type.downcase), name)
    end

    # Content is masked line by line, which would miss the short lines of an unwrapped text.
    def holds_secret_passage?(content)
      content.is_a?(String) && @secret_passages.any? { |passage| content.b.include?(passage) }
    end

    def quiet?(resource)
      return @quiet_concats.any? { |file| part_of?(resource, file) } if resource.type == 'Concat_fragment'

      %w[false no md5].include?(resource[:show_diff].to_s)
    end

    def part_of?(fragment, file)
      [file.title, file[:path]].include?(fragment[:target]) || !(Array(fragment[:tag]) & Array(file[:tag])).empty?
    end
  end
end
