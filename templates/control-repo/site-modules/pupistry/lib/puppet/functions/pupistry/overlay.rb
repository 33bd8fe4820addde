require 'psych'

# The text of a YAML file with some values laid over it. It edits the syntax tree, so that all other values keep their
# spelling: a key id such as 01234567 is no number. When nothing differs, the text comes back as it is, with its comments.
Puppet::Functions.create_function(:'pupistry::overlay') do
  dispatch :overlay do
    param 'String[1]', :path
    param 'Array[Hash]', :layers
  end

  def overlay(path, layers)
    text = File.read(path, mode: 'rb:UTF-8')
    return text if layers.all?(&:empty?)

    stream = Psych.parse_stream(text.delete_prefix("\uFEFF"), filename: path)
    root = stream.children.first&.root
    raise Puppet::Error, "#{path} holds no settings" unless root.is_a?(Psych::Nodes::Mapping)

    meaning = root.to_ruby
    layers.each { |layer| merge(root, plain(layer)) }
    root.to_ruby == meaning ? text : stream.to_yaml(nil, line_width: -1)
  end

  def merge(mapping, values)
    values.each do |key, value|
      pairs = mapping.children.each_slice(2).to_a
      pair = pairs.find { |name, _| name.respond_to?(:value) && name.value == key.to_s }
      pairs << (pair = [node_of(key.to_s), nil]) if pair.nil?
      pair[1] = merged(pair[1], value)
      mapping.children.replace(pairs.select(&:last).flatten(1))
    end
    mapping
  end

  def merged(node, value)
    return nil if value.nil?
    return node_of(value) unless value.is_a?(Hash)

    merge(node.is_a?(Psych::Nodes::Mapping) ? node : Psych::Nodes::Mapping.new, value)
  end

  def node_of(value)
    Psych.parse(Psych.dump(value)).root
  end

  # A copy that shares no object, so that YAML gets no aliases.
  def plain(value)
    case value
    when Puppet::Pops::Types::PSensitiveType::Sensitive then plain(value.unwrap)
    when Hash then value.transform_values { |item| plain(item) }
    when Array then value.map { |item| plain(item) }
    else value.dup
    end
  end
end
