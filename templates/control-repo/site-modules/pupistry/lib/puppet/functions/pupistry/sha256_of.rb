require 'digest'

# The SHA-256 of a file on this node. Without a Puppet server, functions run on the node itself.
Puppet::Functions.create_function(:'pupistry::sha256_of') do
  dispatch :sha256_of do
    param 'String[1]', :path
  end

  def sha256_of(path)
    Digest::SHA256.file(path).hexdigest
  end
end
