# frozen_string_literal: true

require_relative 'plain'

module Pupistry
  # What a catalog has for other nodes: Compiled in src/puppet/exchange.ts.
  class Offer
    UNORDERED = %w[alias audit before check notify require subscribe tag].freeze
    IN_EVERY_CATALOG = %w[main settings].freeze

    def self.collected?(resource)
      resource.file.to_s.start_with?('shared by ')
    end

    def initialize(catalog, facts, classes_with_parameters)
      @own = catalog.resources.reject { |resource| Offer.collected?(resource) }
      @marked = catalog.resources.flat_map { |resource| resource.sensitive_parameters.map { |name| [name, resource[name]] } }
      @facts = facts
      @classes_with_parameters = classes_with_parameters
    end

    def to_h
      { facts: facts, exports: exports, classes: classes, tags: tags }
    end

    def exports
      @own.select(&:exported?).map do |resource|
        title = Plain.text(resource.title.to_s)
        values = values_of(resource)
        values[:sensitive] << 'title' if Plain.sensitive?(title)
        { type: resource.type, title: title, tags: Plain.value(resource.tags.to_a).sort, **values }
      end
    end

    private

    def facts
      @facts.each_with_object({}) do |(name, value), plain|
        plain[Plain.text(name.to_s)] = Plain.value(value)
      rescue Plain::TooDeep
        next
      end
    end

    def classes
      @own.select(&:class?).filter_map do |resource|
        name = resource.title.to_s.downcase
        next if IN_EVERY_CATALOG.include?(name)

        { name: name, **(@classes_with_parameters.include?(name) ? values_of(resource) : { parameters: {}, sensitive: [] }) }
      end
    end

    def tags
      @own.select { |resource| tag?(resource) && !resource.virtual? }.map do |resource|
        given, sensitive = values_of(resource).values_at(:parameters, :sensitive)
        value = given['ensure'] == 'absent' || sensitive.any? ? nil : given.fetch('value', '')
        { name: given.fetch('name', Plain.text(resource.title.to_s)), value: value, sensitive: sensitive.any? }
      end
    end

    def tag?(resource)
      %w[Pupistry_tag Rs_tag].include?(resource.type) && native_type(resource).respond_to?(:tags_a_node?)
    end

    def values_of(resource)
      type = native_type(resource)
      namevar = resource.send(:namevar)
      resource.to_hash.each_with_object({ parameters: {}, sensitive: [] }) do |(name, value), result|
        hidden = Plain.given_sensitive?(resource, name) || Plain.marked_sensitive?(type, name) || inherited_secret?(name, value)
        next if !hidden && name == namevar && value == resource.title

        plain = hidden ? Plain::REDACTED : Plain.value(value)
        next result[:sensitive] << name.to_s if Plain.sensitive?(plain)

        result[:parameters][name.to_s] = UNORDERED.include?(name.to_s) && plain.is_a?(Array) ? plain.sort_by(&:to_s) : plain
      end
    end

    # A resource gets its container's metaparameters without their marks.
    def inherited_secret?(name, value)
      Puppet::Type.metaparam?(name) && @marked.include?([name, value])
    end

    def native_type(resource)
      Puppet::Type.type(resource.type.downcase) if !resource.class? && resource.builtin_type?
    end
  end
end
