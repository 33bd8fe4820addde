# frozen_string_literal: true

# `puppet pupistry_script SCRIPT` runs one of Pupistry's scripts. Being a subcommand from a module, it gets Puppet's own
# Ruby and libraries however Puppet was packaged or wrapped. src/preview/ruby.ts starts it.
require 'json'
require 'facter'
require 'puppet/application'

# What a script is given, and how it answers.
module Pupistry
  EVENT_MARK = 'pupistry-event '

  class << self
    attr_accessor :input, :facts

    # The line feed in front ends whatever a module may have printed.
    def emit(event)
      $stdout.write("\n#{EVENT_MARK}#{JSON.generate(event, max_nesting: false)}\n")
      $stdout.flush
    end

    def fact(name)
      name = name.to_s
      facts.fetch(name) do
        name.downcase.split('.').reduce(facts) do |value, key|
          case value
          when Hash then value[key]
          when Array then key.match?(/\A\d+\z/) ? value[key.to_i] : nil
          end
        end
      end
    end
  end
  self.facts = {}

  # Functions, templates and types may ask Facter directly. They get Pupistry.facts, and never this machine's.
  module GivenFacts
    Fact = Struct.new(:name, :value)

    def value(name)
      Pupistry.fact(name)
    end
    alias core_value value

    def fact(name)
      found = value(name)
      found.nil? ? nil : Fact.new(name, found)
    end
    alias [] fact

    def to_hash(*)
      Pupistry.facts.dup
    end
    alias resolve to_hash

    def list
      Pupistry.facts.keys.sort
    end

    def each(&block)
      Pupistry.facts.each(&block)
    end

    %i[add define_fact loadfacts load_external search search_external reset clear flush].each do |name|
      define_method(name) { |*| nil }
    end
  end
end

class Puppet::Application::Pupistry_script < Puppet::Application
  def run
    Facter.singleton_class.prepend(Pupistry::GivenFacts)
    Encoding.default_external = Encoding::UTF_8
    Pupistry.input = JSON.parse($stdin.binmode.read.force_encoding(Encoding::UTF_8), max_nesting: false)
    load command_line.args.first
  end
end
