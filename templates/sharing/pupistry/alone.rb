# frozen_string_literal: true

module Pupistry
  # Answers in a run that has no fleet: deploy, and apply --local. aloneFiles in src/puppet/backend.ts writes its input.
  class Alone
    WHY = "Only an agent that follows a channel has other nodes' data."
    ADVICE = 'Leave this node to its agent, or end the command with "-- --no-storeconfigs" to apply without that data.'

    def initialize(rules)
      @types, @tags, @insists = rules.values_at('types', 'tags', 'insists')
    end

    def answer(question, details)
      case question
      when 'start' then { 'tags' => {}, 'classesWithParameters' => [] }
      when 'collect' then lack("collect #{details[:type]} from other nodes", @types.include?(details[:type]))
      when 'query' then lack("answer the query #{JSON.generate(details[:query])[0, 200]}", true)
      when 'compiled' then keep_back(details[:offer])
      end
    end

    # Ordinary data may stand in for a tag. A default may not, since it is there for when no node has the tag.
    def look_up(key)
      return yield unless @tags.include?(key)

      catch(:no_such_key) { return yield.tap { lack("look up the tag #{key}, so Hiera's data stands in", false) } }
      lack("look up the tag #{key}", true)
      throw :no_such_key
    end

    private

    # To go on with nothing could empty a file that other nodes' data fills.
    def lack(what, served)
      raise Puppet::Error, "This run cannot #{what}. #{WHY} #{ADVICE}" if served && @insists

      Puppet.warn_once(:pupistry, what, "This run cannot #{what}. #{WHY}", :default, :default)
      []
    end

    def keep_back(offer)
      names = offer[:exports].map { |export| "@@#{export[:type]}" } + offer[:tags].map { |tag| "tag #{tag[:name]}" }
      Puppet.warning("This run publishes nothing, so no other node gets: #{names.uniq.join(', ')}.") if names.any?
    end
  end
end
