# frozen_string_literal: true

module Pupistry
  # What is wrong with one file, in words that do not depend on where it was unpacked.
  class CheckReport
    MOST_FINDINGS = 50
    LONGEST_MESSAGE = 1000
    PLACE = /\s*\((?:file: .*?|line: \d+(?:, column: \d+)?|file & line not available)\)/.freeze

    def initialize(job)
      @job = job
      @findings = []
    end

    def findings
      errors, warnings = @findings.uniq.partition { |finding| finding[:severity] == 'error' }
      (errors + warnings).first(MOST_FINDINGS)
    end

    def error(message, line = nil, column = nil)
      add('error', message, line, column)
    end

    def warning(message, line = nil, column = nil)
      add('warning', message, line, column)
    end

    def exception(failure)
      return error("Puppet cannot read it (#{failure.class}).") if @job.secret

      message = failure.respond_to?(:basic_message) ? failure.basic_message : failure.message
      line, column = %i[line pos].map { |name| failure.public_send(name) if failure.respond_to?(name) }
      error(message, line, column)
    end

    def log_entry(entry)
      return if @job.secret || !%i[warning err].include?(entry.level)

      add(entry.level == :err ? 'error' : 'warning', entry.message, entry.line, entry.pos)
    end

    private

    def add(severity, message, line, column)
      text = message.to_s.dup.force_encoding(Encoding::UTF_8).scrub
      line ||= text[/\bline:? (\d+)/, 1] if text.match?(PLACE)
      text = text.gsub(PLACE, '').sub(/\A#{Regexp.escape(@job.file)}: /, '').gsub("#{@job.root}/", '')
      message = text.gsub(@job.root, '.').gsub(/\s*\n\s*/, ' ').strip[0, LONGEST_MESSAGE]
      @findings << { severity: severity, message: message, line: positive(line), column: positive(column) }
    end

    def positive(number)
      number.to_s.to_i.positive? ? number.to_s.to_i : nil
    end
  end
end
