# trocla(KEY, FORMAT = 'plain', options): a secret that pupistry::secrets in Hiera grants to this node.
Puppet::Functions.create_function(:trocla, Puppet::Functions::InternalFunction) do
  dispatch :trocla do
    scope_param
    repeated_param 'Any', :arguments
  end

  def trocla(scope, *arguments)
    call_function_with_scope(scope, 'pupistry::trocla', 'trocla', arguments)
  end
end
