# frozen_string_literal: true

module Pupistry
  # All jobs share one tree, but each node has a pupistry-secrets.yaml of its own, and only some of the data.
  module StandIns
    # In the text that src/secrets puts in place of a secret or an encrypted value.
    MARK = /STANDIN/.freeze

    def self.use(file)
      Puppet::Pops::Lookup::EnvironmentContext.prepend(Module.new do
        define_method(:cached_file_data) do |path, &block|
          super(File.basename(path.to_s) == 'pupistry-secrets.yaml' ? file : path, &block)
        end
      end)
    end

    def self.empty(files)
      Puppet::Pops::Lookup::EnvironmentContext.prepend(Module.new do
        define_method(:cached_file_data) do |path, &block|
          files.any? { |file| File.identical?(file, path) } ? {} : super(path, &block)
        end
      end)
    end
  end
end
