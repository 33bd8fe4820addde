require 'json'
require 'openssl'
require 'psych'

# What trocla(), trocla_get() and trocla_set() do. Secrets come from the data that the build gives this node.
# No message holds a value.
Puppet::Functions.create_function(:'pupistry::trocla', Puppet::Functions::InternalFunction) do
  dispatch :answer do
    scope_param
    param 'Enum[trocla, trocla_get, trocla_set]', :name
    param 'Array', :arguments
  end

  def answer(scope, name, arguments)
    theirs = function_of_another_module(scope, name)
    return theirs.call(scope, *arguments) if theirs

    if name == 'trocla_set'
      refuse('A node cannot store a secret. Run "pupistry secrets set KEY" in a checkout, and read it with trocla().')
    end
    key, format, third = arguments.first.is_a?(Array) ? arguments.first : arguments
    format ||= 'plain'
    unless [key, format].all? { |text| text.is_a?(String) && !text.empty? }
      refuse("#{name}() needs a key and a format that are text, and not empty.")
    end
    options = name == 'trocla' ? options_in(third) : {}
    value = granted(scope, key, format)
    return nil if value.nil? && name == 'trocla_get' && third == false

    refuse(how_to_grant(key, format, options)) if value.nil?
    rendered(value, key, format, options['render'])
  end

  # Puppet takes the first function of a name on the modulepath, which would be ours.
  def function_of_another_module(scope, name)
    owner = scope.environment.modules.find do |candidate|
      candidate.name != 'pupistry' &&
        %w[functions parser/functions].any? { |folder| File.file?("#{candidate.path}/lib/puppet/#{folder}/#{name}.rb") }
    end
    owner && scope.compiler.loaders.public_loader_for_module(owner.name).load(:function, name)
  end

  def options_in(written)
    options = (written.is_a?(String) ? Psych.safe_load(written) : written) || {}
    options.is_a?(Hash) ? options : refuse('The options of trocla() must be a hash, or the YAML of one.')
  rescue Psych::Exception
    refuse('The options of trocla() are not valid YAML.')
  end

  def granted(scope, key, format)
    # Without quotes, Hiera would divide the key at each dot.
    quote = ['"', "'"].find { |mark| !key.include?(mark) } || refuse("Hiera cannot look up #{key}, which has both kinds of quote.")
    value = call_function_with_scope(scope, 'lookup', "#{quote}trocla_lookup::#{format}::#{key}#{quote}", { 'default_value' => nil })
    value = value.unwrap if value.is_a?(Puppet::Pops::Types::PSensitiveType::Sensitive)
    return value if value.nil? || (value.is_a?(String) && !value.empty?)

    refuse("Hiera's value for secret #{key} is empty, or is not text. Remove trocla_lookup::#{format}::#{key} from the data.")
  rescue Puppet::DataBinding::LookupError => error
    # The build answers a name that is for other nodes with a function that Hiera does not have.
    raise unless error.issue_code == :HIERA_INTERPOLATION_UNKNOWN_INTERPOLATION_METHOD
  end

  def how_to_grant(key, format, options)
    making = options.reject { |option, _| %w[render passphrase].include?(option) }
    item = making.empty? ? "#{format}::#{key}" : { 'key' => key, 'format' => format }.merge(making)
    "Secret #{key} is not granted to this node as #{format}. Add this line to the list pupistry::secrets in its Hiera data, " \
      "and run \"pupistry secrets generate\":\n  - #{JSON.generate(item, space: ' ')}\n"
  end

  # Every other option counts only when a value is made. This one cannot be passed over: it keeps a private key out of a public file.
  def rendered(value, key, format, render)
    return value unless render && %w[sshkey wireguard x509].include?(format)

    wanted = render.is_a?(Hash) ? render.select { |_, chosen| chosen }.keys : [render]
    return value if wanted.empty?

    (part_of(value, format, wanted.first) if wanted.size == 1) ||
      refuse("Secret #{key} has no part #{wanted.join(' and ')} on this node. Name one render of #{format}, " \
             'and grant the secret in pupistry::secrets without one.')
  end

  def part_of(value, format, render)
    certificates = value.scan(%r{^-----BEGIN CERTIFICATE-----\n[A-Za-z0-9+/=\n]+-----END CERTIFICATE-----$})
    case [format, render]
    when %w[sshkey privonly], %w[x509 keyonly]
      value[/^-----BEGIN [A-Z0-9 ]*PRIVATE KEY-----$.*?^-----END [A-Z0-9 ]*PRIVATE KEY-----$/m]&.concat("\n")
    when %w[sshkey pubonly] then value[/^(ssh|ecdsa)-\S+ AAAA\S+( .*)?$/]
    when %w[wireguard privonly] then value[/^priv: (\S+)$/, 1]
    when %w[wireguard pubonly] then value[/^pub: (\S+)$/, 1]
    when %w[x509 certonly] then certificates.map { |text| "#{text}\n" }.join if certificates.any?
    when %w[x509 publickeyonly] then OpenSSL::X509::Certificate.new(certificates.first).public_key.public_to_pem if certificates.any?
    end
  end

  def refuse(message)
    raise Puppet::ParseError, message
  end
end
