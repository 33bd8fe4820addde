# frozen_string_literal: true

require 'digest'

# Stands in for hiera-eyaml below Puppet's own eyaml_lookup_key. It needs no key: each ENC[...] becomes a placeholder.
class Hiera
  module Backend
    module Eyaml
      module Options
        def self.set(_options); end
      end

      module Parser
        class ParserFactory
          ENCRYPTED = %r{ENC\[(?:\w+,)?[A-Za-z0-9+/=\s]+\]}.freeze
          Token = Struct.new(:to_plain_text)

          def self.hiera_backend_parser
            new
          end

          # White space is left out of the digest, so folding a value into a block changes nothing.
          def parse(text)
            plain = text.gsub(ENCRYPTED) { |found| "EYAML_#{Digest::SHA256.hexdigest(found.gsub(/\s/, ''))[0, 24]}" }
            Pupistry::Eyaml.used ||= plain != text
            [Token.new(plain)]
          end
        end
      end
    end
  end
end

module Pupistry
  module Eyaml
    PLACEHOLDER = /EYAML_\h{24}/.freeze

    class << self
      # Whether any placeholder has been given so far.
      attr_accessor :used
    end

    %w[encryptor utils options parser/parser].each { |name| $LOADED_FEATURES << "hiera/backend/eyaml/#{name}.rb" }
    Puppet.features.define_singleton_method(:hiera_eyaml?) { true }
  end
end
