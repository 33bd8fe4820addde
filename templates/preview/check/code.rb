# frozen_string_literal: true

require 'erb'

module Pupistry
  # Manifests, plans, templates and a module's Ruby.
  class CodeCheck
    # These say only that this machine has no PuppetDB.
    IGNORED_ISSUES = %i[RT_NO_STORECONFIGS RT_NO_STORECONFIGS_EXPORT].freeze

    def initialize(job, report)
      @job = job
      @report = report
    end

    def manifest
      puppet_code(Puppet::Pops::Parser::EvaluatingParser.new)
    end

    def plan
      Puppet[:tasks] = true
      manifest
    ensure
      Puppet[:tasks] = false
    end

    def epp
      puppet_code(Puppet::Pops::Parser::EvaluatingParser::EvaluatingEppParser.new)
    end

    def erb
      text = @job.text
      # ERB puts a line of its own in front. It copies text of any encoding, but its code must be UTF-8.
      compile(ERB.new(text, trim_mode: '-').src, 0, text.lines.size)
    end

    def ruby
      text = @job.text
      compile(text, 1, text.lines.size)
    end

    private

    # Unlike "puppet parser validate", this goes on after the first complaint.
    def puppet_code(parser)
      Puppet.override(current_environment: environment) do
        parsed = parser.parser.parse_file(@job.file)
        parser.validate(parsed.model).diagnostics.each { |diagnostic| note(diagnostic) } if parsed
      end
    rescue Puppet::ParseErrorWithIssue => e
      # Puppet gives no line for these two.
      e.line ||= e.issue_code == :ILLEGAL_BOM ? 1 : @job.text.b.lines.size if %i[ILLEGAL_BOM SYNTAX_ERROR].include?(e.issue_code)
      raise e
    rescue ArgumentError
      @job.text.valid_encoding? ? raise : not_utf8(@job.text)
    end

    # With the module on its path, Puppet also checks that each file defines what its name promises.
    def environment
      Puppet::Node::Environment.create(:check, @job.module_name ? [File.dirname(@job.root)] : [])
    end

    def note(diagnostic)
      return if IGNORED_ISSUES.include?(diagnostic.issue.issue_code) || diagnostic.severity == :ignore

      message = Puppet::Pops::Validation::DiagnosticFormatter.new.format_message(diagnostic)
      place = %i[line pos].map { |name| diagnostic.source_pos.public_send(name) if diagnostic.source_pos.respond_to?(name) }
      diagnostic.severity == :error ? @report.error(message, *place) : @report.warning(message, *place)
    end

    def not_utf8(text)
      @report.error('It is not UTF-8 text.', text.b.lines.index { |line| !line.force_encoding('utf-8').valid_encoding? } + 1)
    end

    def compile(source, first_line, last_line)
      verbose = $VERBOSE
      $VERBOSE = nil
      RubyVM::InstructionSequence.compile(source, 'source', 'source', first_line)
    rescue SyntaxError => e
      text = e.message.dup.force_encoding('utf-8').scrub
      line, reason = text.match(/source:(\d+): (.*)/)&.captures
      # From Ruby 3.4 the reason stands below the line that it quotes.
      reason = text[/^\s*\|\s*\^~* (.+)/, 1] || reason
      @report.error("Ruby: #{reason || text}", line && [line.to_i, last_line].min)
    ensure
      $VERBOSE = verbose
    end
  end
end
