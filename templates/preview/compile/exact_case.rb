# frozen_string_literal: true

require 'pathname'
require 'set'

module Pupistry
  # A Mac finds motd.erb under the name Motd.erb, and a node does not. So a name counts only if its folder lists it.
  module ExactCase
    # Puppet finds manifests, templates and files through the first, and Hiera finds data through the second.
    module ForPuppet
      def exist?(path)
        super && ExactCase.spelt_right?(path.to_s)
      end
    end

    module ForHiera
      def exist?
        super && ExactCase.spelt_right?(to_s)
      end
    end

    class << self
      def within(directory)
        @inside = "#{File.realpath(directory)}/"
        @listings = {}
        Puppet::FileSystem.singleton_class.prepend(ForPuppet)
        Pathname.prepend(ForHiera)
      end

      def spelt_right?(path)
        folder, name = File.split(File.absolute_path(path))
        names = listing(folder)
        names.nil? || (names.include?(name.b) && spelt_right?(folder))
      end

      # The path in the environment that differs from this one in case alone.
      def other_spelling(path)
        return unless path.start_with?(@inside)

        found = path.delete_prefix(@inside).split('/').reduce(@inside) do |folder, name|
          other = listing(folder)&.find { |each| each.casecmp?(name.b) } or return nil
          File.join(folder, other.dup.force_encoding(Encoding::UTF_8))
        end
        found.delete_prefix(@inside) unless found == path
      end

      private

      # Nil for a folder that is no part of the environment.
      def listing(folder)
        @listings.fetch(folder) do
          ours = File.directory?(folder) && "#{File.realpath(folder)}/".b.start_with?(@inside.b)
          @listings[folder] = (Dir.children(folder).to_set(&:b) if ours)
        end
      end
    end
  end
end
