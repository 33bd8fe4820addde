# It fails with advice, since a node cannot store a secret.
Puppet::Functions.create_function(:trocla_set, Puppet::Functions::InternalFunction) do
  dispatch :trocla_set do
    scope_param
    repeated_param 'Any', :arguments
  end

  def trocla_set(scope, *arguments)
    call_function_with_scope(scope, 'pupistry::trocla', 'trocla_set', arguments)
  end
end
