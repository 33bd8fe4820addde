# frozen_string_literal: true

# Takes PuppetDB's place in one compile. It decides nothing: src/puppet/exchange-server.ts answers its questions.
require 'json'
require 'set'
require 'socket'
require_relative 'alone'
require_relative 'offer'

module Pupistry
  module Sharing
    module TagsInHiera
      def lookup(key, *)
        Sharing.alone ? Sharing.alone.look_up(key.split('.').first) { super } : super
      end

      # Hiera asks this layer first.
      def lookup_global(key, invocation, merge)
        values = Sharing.tag(key.root_key)
        values ? invocation.report_found(key.root_key, values.map(&:dup)) : super
      end
    end

    # Where PuppetDB's termini are installed, Puppet finds their puppetdb_query first. It calls this.
    module Queries
      def query_puppetdb(query)
        Sharing.ask('query', query: Plain.value(query))
      end
    end

    class << self
      attr_accessor :facts
      # A preview sets both, since its many compiles have one libdir and one socket.
      attr_writer :socket_path, :asker

      def alone
        return @alone if defined?(@alone)

        file = File.join(Puppet[:libdir], 'alone.json')
        @alone = File.exist?(file) && Alone.new(JSON.parse(File.read(file)))
      end

      def ask(question, details = {})
        return alone.answer(question, details) if alone

        line = JSON.generate(details.merge(question: question, asker: @asker))
        reply = JSON.parse(round_trip(line), max_nesting: false)
        reply.fetch('answer') { raise Puppet::Error, reply['error'] }
      rescue SystemCallError, IOError, JSON::ParserError => e
        raise Puppet::Error, "Pupistry did not answer Puppet's question about shared data (#{e.class})"
      end

      def tag(name)
        return if name == 'lookup_options'

        ask('lookedUp', name: name) if start['tagNames']&.delete(name)
        start['tags'][name]
      end

      # Each pass of the compiler asks every collector again, and by then the catalog has what the first one gave.
      def collect(type, filter, scope)
        question = { type: type, filter: Plain.value(filter) }
        return [] unless (@asked ||= Set.new).add?(JSON.generate(question))

        titles = Set.new
        ask('collect', question).filter_map do |row|
          next unless (@seen ||= Set.new).add?(row.values_at('sender', 'type', 'title'))
          next resource(row, scope) if !own?(scope.findresource(type, row['title'])) && titles.add?(row['title'])

          ask('clashed', row.slice('sender', 'type', 'title'))
          nil
        end
      end

      def compiled(catalog)
        ask('compiled', offer: Offer.new(catalog, facts || {}, start['classesWithParameters']).to_h)
      end

      private

      # Another sender's resource may answer to this title by an alias. Puppet refuses that, and the new data is blamed.
      def own?(found)
        !found.nil? && !Offer.collected?(found)
      end

      def start
        @start ||= ask('start')
      end

      # A variable would reach every exec, so a file says where to ask.
      def round_trip(line)
        UNIXSocket.open(@socket_path || File.binread(File.join(Puppet[:libdir], 'socket-path'))) do |socket|
          socket.write(line, "\n")
          socket.binmode.readline.force_encoding(Encoding::UTF_8)
        end
      end

      def resource(row, scope)
        file = "shared by #{row['sender']}"
        parameters = row['parameters'].map do |name, value|
          Puppet::Parser::Resource::Param.new(name: name, value: value, file: file)
        end
        type = Puppet::Pops::Evaluator::Runtime3ResourceSupport.find_resource_type(scope, row['type'])
        Puppet::Parser::Resource.new(type, row['title'], parameters: parameters, scope: scope, file: file).tap do |made|
          made.collector_id = row.values_at('sender', 'type', 'title').join('|')
        end
      end
    end
  end
end

module Puppet::Util::Puppetdb; end
Puppet::Util::Puppetdb.singleton_class.prepend(Pupistry::Sharing::Queries)
Puppet::Pops::Lookup::LookupAdapter.prepend(Pupistry::Sharing::TagsInHiera)
