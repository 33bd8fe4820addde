# frozen_string_literal: true

module Pupistry
  # Providers look at the machine that loads them, and no catalog depends on them. So types are loaded without.
  module Types
    COMMON = %i[component stage whit schedule filebucket file exec notify package service user group].freeze
    # What these accept is the same on every POSIX system.
    PORTABLE = %i[file exec].freeze

    module WithoutProviders
      def loadall(environment)
        return super unless @object.is_a?(Class) && @object < Puppet::Type

        @object.providify unless files_to_load(environment).empty?
      end
    end

    # Whatever is loaded before the forks is paid for once.
    def self.preload
      Puppet::Util::Autoload.prepend(WithoutProviders)
      COMMON.each { |name| Puppet::Type.type(name) }
      PORTABLE.each { |name| Puppet::Type.type(name).then { |type| type.defaultprovider = type.provider(:posix) } }
      Puppet::Type.type(:exec).provider(:shell)
      Puppet::Pops::Parser::EvaluatingParser.new.parse_string('')
      Puppet::Pops::Loaders.static_loader
      Puppet::Resource::Catalog.indirection.terminus(:compiler)
      Puppet::Node.indirection.terminus(:plain)
      Puppet::Util::Json.load('{}')
      %w[digest/sha2 puppet/parser/e4_parser_adapter puppet/datatypes/impl/error].each { |name| require name }
      %w[UTF-16LE UTF-16BE].each { |encoding| 'a'.encode(encoding) }
      GC.start
    end

    # Providers are not loaded, so this goes by their files. One file may define several, or work out their names.
    def self.provider?(type, name)
      return true if type.provider_hash.key?(name.to_sym)

      environment = Puppet.lookup(:current_environment)
      type.providerloader.files_to_load(environment).any? do |file|
        code = File.read(Puppet::Util::Autoload.get_file(file, environment)).scrub
        File.basename(file, '.rb') == name || code.match?(/\.provide(\(\s*|\s+)(:?['"]?#{Regexp.escape(name)}\b|[a-z@]|:?"[^"]*#)/)
      end
    end

    # Gives the type a provider of that name which can do everything, so that it accepts what any real one would.
    def self.stand_in(type, name)
      return if PORTABLE.include?(type.name) || !type.paramclass(:provider)

      [:stand_in, name].compact.each do |provider|
        type.provide(provider.to_sym) { has_features(*type.features) } unless type.provider_hash.key?(provider.to_sym)
      end
      type.defaultprovider = type.provider(:stand_in)
    end
  end
end
