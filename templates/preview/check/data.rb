# frozen_string_literal: true

require 'strscan'
require 'yaml'

module Pupistry
  # Hiera data, loaded as yaml_data, eyaml_lookup_key and json_data load it. No message quotes a value.
  class DataCheck
    BYTE_ORDER_MARK = "\uFEFF"
    SAVE_AS_UTF8 = 'Save it as UTF-8 without a byte-order mark.'

    def initialize(job, report)
      @job = job
      @report = report
    end

    def yaml
      data, root = load_yaml
      return if root.nil? || !data

      data.is_a?(Hash) ? check_module_keys(root) : not_a_map(root.start_line + 1, fatal: Puppet[:strict] == :error)
    end

    def json
      text = readable_text or return
      return @report.error("Hiera cannot read JSON that starts with a byte-order mark. #{SAVE_AS_UTF8}", 1) if text.start_with?(BYTE_ORDER_MARK)
      return not_a_map(1) unless Puppet::Util::Json.load(text).is_a?(Hash)

      root = json_as_yaml(text) or return
      check_duplicates(root)
      check_module_keys(root)
    rescue Puppet::Util::Json::ParseError
      @report.error('It is not valid JSON.', JsonFault.line_in(text))
    end

    # The data and its syntax tree; nil when there is none, or Hiera could not load it.
    def load_yaml
      text = readable_text or return
      plain = text.delete_prefix(BYTE_ORDER_MARK)
      document = Psych.parse(plain) or return
      check_duplicates(document.root)
      check_later_documents(plain)
      data = load_values(plain, document.root) { return }
      check_byte_order_mark(text, data) unless plain == text
      [data, document.root]
    rescue Psych::SyntaxError => e
      @report.error("It is not valid YAML: #{[e.problem, e.context].compact.join(' ')}.", *place_of(e, plain))
      nil
    end

    private

    def readable_text
      text = @job.text
      return text if text.valid_encoding? && !text.include?("\0")

      line = text.b.lines.index { |bytes| bytes.include?("\0") || !bytes.force_encoding('utf-8').valid_encoding? }
      stray = text.valid_encoding? && !text.match?(/\0[^\0]\0/)
      @report.error(stray ? 'It holds a NUL character (\x00). Remove it.' : "It is not UTF-8 text. #{SAVE_AS_UTF8}", line + 1)
      nil
    end

    # Psych names the start of the enclosing map. The fault is on the first line that makes the same complaint.
    def place_of(failure, text)
      lines = text.lines
      return [text.b[0, failure.offset].count("\n") + 1] if failure.offset.positive?
      return [failure.line, failure.column] unless failure.context.to_s.start_with?('while parsing a block')

      found = (failure.line..lines.size).bsearch { |count| fails_alike?(lines.first(count).join, failure) }
      [found || failure.line]
    end

    def fails_alike?(text, failure)
      Psych.parse(text)
      false
    rescue Psych::SyntaxError => e
      [e.problem, e.context] == [failure.problem, failure.context]
    end

    def load_values(text, root)
      Puppet::Util::Yaml.safe_load(text, [Symbol])
    rescue Puppet::Util::Yaml::YamlLoadError
      raise unless report_unloadable(root).positive?

      yield
    end

    def report_unloadable(root)
      anchors = []
      faults = nodes_in(root).map do |node|
        next [node, "The alias#{quoted(node.anchor)} has no anchor before it."] if node.alias? && !anchors.include?(node.anchor)

        anchors << node.anchor if node.anchor
        [node, node.alias? ? nil : refusal_of(node)]
      end
      faults.select(&:last).each { |node, message| @report.error(message, node.start_line + 1, node.start_column + 1) }.size
    end

    # In the order of the text, which Psych's own walk is not.
    def nodes_in(node, found = [])
      found << node
      node.children&.each { |child| nodes_in(child, found) }
      found
    end

    def refusal_of(node)
      return unless node.scalar? || node.tag

      loader = Psych::ClassLoader::Restricted.new(['Symbol'], [])
      bare = node.scalar? ? node : node.class.new(nil, node.tag)
      Psych::Visitors::ToRuby.new(Psych::ScalarScanner.new(loader), loader).accept(bare)
      nil
    rescue StandardError => e
      return "Hiera refuses the tag#{quoted(node.tag)}, or the value that has it." if node.tag
      return 'YAML takes this value for a date or time, which Hiera refuses. Put it in quotes.' if e.is_a?(Psych::DisallowedClass)

      'YAML takes this value for a number, and cannot read it. Put it in quotes.'
    end

    def check_duplicates(root)
      nodes_in(root).select(&:mapping?).each do |mapping|
        keys_of(mapping).reject { |key| key.value == '<<' }.group_by(&:value).each_value do |same|
          same.each_cons(2) do |earlier, key|
            @report.warning("The key#{quoted(key.value)} is also on line #{earlier.start_line + 1}, whose value is lost.", key.start_line + 1)
          end
        end
      end
    end

    def check_later_documents(text)
      return unless text.match?(/\n(---|\.\.\.)/)

      later = Psych.parse_stream(text).children.drop(1).find { |document| !document.root.scalar? || !document.root.value.empty? }
      @report.warning('Hiera reads only the first YAML document, and not this one.', later.start_line + 1) if later
    rescue Psych::SyntaxError => e
      @report.warning('Hiera reads only the first YAML document, and what follows it is not valid.', e.line)
    end

    def check_byte_order_mark(text, data)
      same = begin
        Marshal.dump(Puppet::Util::Yaml.safe_load(text, [Symbol])) == Marshal.dump(data)
      rescue Puppet::Util::Yaml::YamlLoadError
        false
      end
      return @report.warning("It starts with a byte-order mark, with which an edit may make Hiera misread it. #{SAVE_AS_UTF8}", 1) if same

      @report.error("It starts with a byte-order mark, which makes Hiera misread it. #{SAVE_AS_UTF8}", 1)
    end

    def check_module_keys(root)
      return unless @job.module_name && root.mapping?

      prefix = "#{@job.module_name}::"
      keys_of(root).each do |key|
        next if ['lookup_options', '<<'].include?(key.value) || key.value.delete_prefix(':').start_with?(prefix)

        @report.warning("No lookup finds the key#{quoted(key.value)}: a module's keys must start with #{prefix}", key.start_line + 1)
      end
    end

    def keys_of(mapping)
      mapping.children.each_slice(2).map(&:first).select(&:scalar?)
    end

    def not_a_map(line, fatal: true)
      @report.public_send(fatal ? :error : :warning, 'It is not a map of keys to values, so Hiera finds nothing in it.', line)
    end

    # Only YAML's parser gives the lines of keys. It takes nearly all JSON.
    def json_as_yaml(text)
      Psych.parse(text.tr("\t", ' ')).root
    rescue Psych::SyntaxError
      nil
    end

    def quoted(text)
      @job.secret ? '' : " '#{text[0, 200]}'"
    end
  end

  # Ruby's JSON parser names no line, and quotes the text instead.
  module JsonFault
    SPACE = %r{(?:\s+|/\*.*?\*/|//[^\n]*)*}m.freeze
    STRING = /"(?>[^"\\\n]+|\\.)*"/.freeze
    SCALAR = /#{STRING}|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|true|false|null/.freeze

    class << self
      def line_in(text)
        scanner = StringScanner.new(text)
        scanner.skip(SPACE) if value(scanner)
        [text.b[0, scanner.pos].count("\n") + 1, [text.lines.size, 1].max].min
      end

      private

      def take(scanner, pattern)
        scanner.skip(SPACE)
        scanner.skip(pattern)
      end

      def value(scanner)
        return items(scanner, /\]/) { value(scanner) } if take(scanner, /\[/)
        return items(scanner, /\}/) { take(scanner, STRING) && take(scanner, /:/) && value(scanner) } if take(scanner, /\{/)

        take(scanner, SCALAR)
      end

      def items(scanner, close)
        return true if take(scanner, close)

        loop do
          return false unless yield
          return take(scanner, close) unless take(scanner, /,/)
        end
      end
    end
  end
end
