# frozen_string_literal: true

require 'etc'
require 'socket'

module Pupistry
  # Tells a rule of a type, which fails on every node, from a failure that came of asking this machine or a provider.
  module Machine
    ASKING = [File, FileTest, Dir, IO, Etc, Process, Socket, Addrinfo, IPSocket, TCPSocket, ENV, Time].map(&:singleton_class).freeze
    # These only work on the text of a path or a time.
    HARMLESS = %i[join basename dirname extname split expand_path absolute_path absolute_path? path fnmatch fnmatch?
                  at utc gm local mktime].freeze
    VALUES = [String, Symbol, Numeric, Array, Hash, TrueClass, FalseClass, NilClass].freeze
    KERNEL = %i[` system spawn open].freeze
    # Puppet itself asks every resource for its provider, and decides nothing by it that a stand-in would get wrong.
    PLUMBING = %r{/puppet/(type|parameter|property)\.rb\z}.freeze

    module Steps
      # Each parameter is judged by itself, and so is the resource as a whole.
      %i[[]= set_default validate_resource].each do |name|
        define_method(name) { |*args| Machine.step { super(*args) } }
      end

      def provider
        Machine.provider_read
        super
      end

      %i[[] value].each do |name|
        define_method(name) do |key|
          Machine.provider_read if key.to_s == 'provider'
          super(key)
        end
      end
    end

    module DefaultProvider
      def defaultprovider
        Machine.provider_read
        super
      end
    end

    class << self
      # Runs what has just failed again, and watches it.
      def fails_anywhere?(&work)
        Puppet::Type.prepend(Steps)
        Puppet::Type.singleton_class.prepend(DefaultProvider)
        @asked = false
        TracePoint.new(:c_call, :call, :return) { |point| @asked ||= asks?(point) }.enable { work.call }
        false
      rescue ScriptError
        false
      rescue StandardError => e
        !@asked && !lacks_provider?(e)
      end

      # What a step asked no longer matters once it has passed.
      def step
        before = @asked
        yield.tap { @asked = before }
      end

      def provider_read
        reader = caller_locations(2, 4).find { |place| place.path != __FILE__ && place.base_label != 'provider' }
        @asked = true unless PLUMBING.match?(reader&.path.to_s)
      end

      private

      def asks?(point)
        owner = point.defined_class
        name = point.method_id
        return owner == Pupistry.singleton_class && name == :fact && point.return_value.nil? if point.event == :return
        return true if [Preflight::RunsNothing, Puppet.features.singleton_class].include?(owner)
        return false unless point.event == :c_call

        owner == Kernel ? KERNEL.include?(name) : ASKING.include?(owner) && !HARMLESS.include?(name)
      end

      # A provider may define constants and methods, or load libraries, that its type uses. Puppet wraps such errors.
      def lacks_provider?(error)
        case error
        when nil then false
        when NoMethodError then VALUES.none? { |kind| error.receiver.is_a?(kind) }
        when NameError, ScriptError then true
        else lacks_provider?(error.cause)
        end
      rescue ArgumentError
        true
      end
    end
  end
end
