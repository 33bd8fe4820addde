# This machine's settings.
export FACTER_target='/tmp/example'
export FACTER_site_name='Ada'\''s shop'
export FACTER_port=8080
