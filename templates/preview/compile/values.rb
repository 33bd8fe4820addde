# frozen_string_literal: true

module Pupistry
  # Puppet's values as JSON (Value in src/preview/catalog.ts), with no trace of where this run keeps its files.
  class Values
    DIRECTORIES = %i[environmentpath confdir codedir vardir ssldir logdir rundir publicdir].freeze
    LARGEST_EXACT = 2**53
    Sensitive = Puppet::Pops::Types::PSensitiveType::Sensitive

    # All that was ever wrapped, so that it can be masked where code has unwrapped it.
    module Remembered
      def initialize(value)
        Values.wrapped << value
        super
      end
    end
    Sensitive.prepend(Remembered)

    def self.wrapped
      @wrapped ||= []
    end

    # As bytes, which compare whatever their encoding.
    def self.wrapped_texts
      wrapped.flatten.grep(String).map(&:b).uniq
    end

    def self.sensitive(data)
      { '__ptype' => 'Sensitive', '__pvalue' => data }
    end

    # JavaScript reads 1.0 as 1. To be compared it has to become text, and to be shown it is better left a number.
    def initialize(whole_floats_as_text: true)
      @whole_floats_as_text = whole_floats_as_text
      @names = DIRECTORIES.to_h { |setting| [Puppet[setting], "$#{setting}"] }
      @directories = Regexp.union(@names.keys.sort_by { |path| -path.length })
    end

    def convert(value)
      case value
      when String then string(value)
      when nil, true, false then value
      when Integer then value.abs < LARGEST_EXACT ? value : value.to_s
      when Float then value.finite? && !(@whole_floats_as_text && value == value.floor) ? value : value.to_s
      when :undef then nil
      when Array then value.map { |item| convert(item) }
      when Hash then value.to_h { |key, item| [key(key), convert(item)] }
      else rich(value)
      end
    end

    private

    def rich(value)
      case value
      when Sensitive then Values.sensitive(convert(value.unwrap))
      when Puppet::Pops::Types::PBinaryType::Binary then string(value.binary_buffer)
      when Puppet::Pops::Types::PuppetObject
        return string(value.to_s) unless value._pcore_type.is_a?(Puppet::Pops::Types::PObjectType)

        { '__ptype' => value._pcore_type.name, '__pvalue' => convert(value._pcore_init_hash) }
      when Regexp then value.inspect
      else string(value.to_s)
      end
    end

    def key(key)
      key.is_a?(Sensitive) ? key.to_s : convert(key).to_s
    end

    def string(value)
      text = value.dup.force_encoding(Encoding::UTF_8)
      return text.gsub(@directories, @names) if text.valid_encoding?

      { '__ptype' => 'Binary', '__pvalue' => [value].pack('m0') }
    end
  end
end
