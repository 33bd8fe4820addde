# frozen_string_literal: true

module Pupistry
  # Puppet's values as PuppetDB stores them: JSON, with text in place of anything richer.
  module Plain
    # DEEPEST_FACT in src/facts/facts.ts.
    DEEPEST = 32
    # What a Sensitive value becomes inside a string.
    REDACTED = 'Sensitive [value redacted]'
    TooDeep = Class.new(Puppet::Error)

    class << self
      def value(given, depth = 0)
        raise TooDeep, "A value that is nested more than #{DEEPEST} deep cannot be shared" if depth > DEEPEST

        case given
        when nil, true, false, Integer then given
        when :undef then nil
        when Float then given.finite? ? given : given.to_s
        when String then text(given)
        when Array then given.map { |item| value(item, depth + 1) }
        when Hash then given.to_h { |key, item| [text(value(key, depth + 1).to_s), value(item, depth + 1)] }
        when Puppet::Resource then text(given.to_s)
        when Puppet::Pops::Types::PSensitiveType::Sensitive then REDACTED
        else rich(given, depth)
        end
      end

      def text(string)
        string.dup.force_encoding(Encoding::UTF_8).scrub
      end

      # Of what `value` gave.
      def sensitive?(plain)
        JSON.generate([plain]).include?(REDACTED)
      end

      # Puppet puts a parameter's name in lower case and gives "name" to the namevar, but leaves its mark as it was written.
      def given_sensitive?(resource, name)
        resource.sensitive_parameters.any? { |marked| resource.send(:parameter_name, marked) == name }
      end

      # As the password of a user is.
      def marked_sensitive?(type, name)
        return false if type.nil?
        return true if type.attrclass(name)&.method_defined?(:is_sensitive)

        type.respond_to?(:type_definition) && type.type_definition.attributes.dig(name, :sensitive) == true
      end

      private

      def rich(given, depth)
        object = given.is_a?(Puppet::Pops::Types::PuppetObject) && given._pcore_type.is_a?(Puppet::Pops::Types::PObjectType)
        object &&= !given.is_a?(Puppet::Pops::Types::PAnyType)
        return REDACTED if object && sensitive?(value(given._pcore_init_hash, depth + 1))

        value(Puppet::Pops::Serialization::ToStringifiedConverter.convert(given), depth)
      end
    end
  end
end
