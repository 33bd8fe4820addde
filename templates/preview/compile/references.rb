# frozen_string_literal: true

module Pupistry
  # A relationship may name a resource by its title, its namevar or an alias. This gives the title.
  class References
    RELATIONSHIPS = %i[require before notify subscribe].freeze

    def initialize(catalog)
      @catalog = catalog
      @by_name = {}
      catalog.resources.select(&:builtin_type?).each do |resource|
        [resource.to_hash.values_at(:name, :alias), name_of(resource)].flatten.compact.each do |name|
          @by_name[[resource.type, name]] ||= resource
        end
      end
    end

    # The parameters, with each relationship as a sorted list of plain references.
    def resolve(parameters)
      parameters.to_h do |name, value|
        next [name, value] unless RELATIONSHIPS.include?(name)

        [name, [value].flatten.compact.map { |target| title_of(target.to_s) }.uniq.sort]
      end
    end

    def title_of(reference)
      wanted = Puppet::Resource.new(nil, reference, environment: @catalog.environment_instance)
      (@catalog.resource(reference) || @by_name[[wanted.type, name_of(wanted)]])&.ref || reference
    rescue ArgumentError, Puppet::Error
      reference
    end

    private

    def name_of(resource)
      keys = resource.key_attributes
      (keys.one? && resource.to_hash[keys.first]) || resource.title
    end
  end
end
