# trocla_get(KEY, FORMAT = 'plain', required = true): as trocla(). With false, a secret that is not granted is undef.
Puppet::Functions.create_function(:trocla_get, Puppet::Functions::InternalFunction) do
  dispatch :trocla_get do
    scope_param
    repeated_param 'Any', :arguments
  end

  def trocla_get(scope, *arguments)
    call_function_with_scope(scope, 'pupistry::trocla', 'trocla_get', arguments)
  end
end
