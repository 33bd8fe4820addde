# Keeps Facter from asking a cloud metadata service. For tests and the demo only.
%i[get_request put_request].each do |request|
  Facter::Util::Resolvers::Http.define_singleton_method(request) { |*| '' }
end
