# frozen_string_literal: true

# Validates files one by one, and runs none of them. src/preview/check/validator.ts gives the jobs and reads the answers.
require 'timeout'
require 'puppet/pops'
require_relative 'report'
require_relative 'code'
require_relative 'data'
require_relative 'configuration'

module Pupistry
  # `root` is the module or environment, and `path` the file in it. The answer for a `secret` file quotes nothing of it.
  CheckJob = Struct.new(:kind, :root, :path, :module_name, :secret) do
    def file
      File.join(root, path)
    end

    def text
      Puppet::FileSystem.read(file, mode: 'rb', encoding: 'utf-8')
    end
  end

  module Validate
    SECONDS_PER_FILE = 120
    CHECKERS = {
      'manifest' => CodeCheck, 'plan' => CodeCheck, 'epp' => CodeCheck, 'erb' => CodeCheck, 'ruby' => CodeCheck,
      'yaml' => DataCheck, 'json' => DataCheck,
      'hierarchy' => ConfigurationCheck, 'environment' => ConfigurationCheck, 'metadata' => ConfigurationCheck,
      'stand_ins' => ConfigurationCheck
    }.freeze

    def self.run(jobs, strict)
      Puppet[:strict] = strict if strict
      Pupistry.emit(puppet: Puppet.version, ruby: RUBY_VERSION, strict: Puppet[:strict])
      Puppet::Util::Log.close_all
      logs = []
      Puppet::Util::Log.newdestination(Puppet::Test::LogCollector.new(logs))
      jobs.each do |given|
        job = CheckJob.new(*given.values_at('kind', 'root', 'path', 'module', 'secret'))
        Pupistry.emit(findings: check(job, logs).findings)
      end
    end

    def self.check(job, logs)
      report = CheckReport.new(job)
      logs.clear
      Puppet.clear_deprecation_warnings
      begin
        Timeout.timeout(SECONDS_PER_FILE) { CHECKERS.fetch(job.kind).new(job, report).public_send(job.kind) }
      rescue Timeout::Error
        abort "Checking #{job.path} took more than #{SECONDS_PER_FILE} seconds"
      rescue SystemStackError
        report.error('It is nested too deeply for Puppet to read.')
      rescue StandardError => e
        report.exception(e)
      end
      logs.each { |entry| report.log_entry(entry) }
      report
    end
  end
end

Pupistry::Validate.run(*Pupistry.input.values_at('jobs', 'strict'))
