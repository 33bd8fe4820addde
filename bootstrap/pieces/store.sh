# Fetching a published file. Secrets go to curl on its stdin, where ps cannot show them.

# NAME VALUE: a line of curl's configuration.
option() { secretly "$2" | sed 's/[\\"]/\\&/g; s/.*/'"$1"' = "&"/'; }

metadata() {
  base=${AWS_EC2_METADATA_SERVICE_ENDPOINT:-http://169.254.169.254}
  item=$1
  shift
  get -m 10 --noproxy '*' "$@" "${base%/}/latest/$item"
}

role_data() {
  option header "X-aws-ec2-metadata-token: $session" | metadata "meta-data/iam/security-credentials/$1" -K -
}

field() { secretly "$role" | tr -d '\n' | sed -n "s/.*\"$1\" *: *\"\([^\"]*\)\".*/\1/p"; }

# The settings' keys, then the environment's, which the service does not get, then the instance role.
find_credentials() {
  key=$ACCESS_KEY secret=$SECRET_KEY token=
  [ -z "$key" ] || return 0
  key=${AWS_ACCESS_KEY_ID:-} secret=${AWS_SECRET_ACCESS_KEY:-} token=${AWS_SESSION_TOKEN:-}
  [ -z "$key" ] || return 0
  [ "${AWS_EC2_METADATA_DISABLED:-false}" = false ] ||
    fail "This script has no keys for the store, and AWS_EC2_METADATA_DISABLED rules out an instance role."
  if session=$(metadata api/token -X PUT -H 'X-aws-ec2-metadata-token-ttl-seconds: 300') &&
    role=$(role_data '') && role=$(role_data "$role"); then
    key=$(field AccessKeyId) secret=$(field SecretAccessKey) token=$(field Token)
  fi
  [ -n "$key" ] && return
  say "Found no instance role. Attach one, or set agent.access_key_id and print this script again."
  return 1
}

# Puppet's own: the one in its package, or the one that its first line names, or the system's.
find_ruby() {
  for RUBY in /opt/puppetlabs/puppet/bin/ruby "$(sed -n '1s|^#! *\([^ ]*ruby[^ ]*\).*|\1|p' "$(command -v "$PUPPET")")" ruby; do
    have "$RUBY" && return
  done
  fail "Puppet's Ruby signs requests to the store. Put it on PATH."
}

# URL: prints the headers of AWS's signature version 4. Before 7.87, curl's own leaves out the port and the session token.
sign() {
  secretly "$key
$secret
$token" | "$RUBY" -ropenssl -e '
key, secret, token = STDIN.read.b.split("\n")
_, _, host, path = ARGV[0].split("/", 4)
time = Time.now.utc.strftime("%Y%m%dT%H%M%SZ")
scope = [time[0, 8], ARGV[1], "s3", "aws4_request"]
lines = ["host:#{host}", "x-amz-content-sha256:UNSIGNED-PAYLOAD", "x-amz-date:#{time}"]
lines << "x-amz-security-token:#{token}" if token
names = lines.map { |line| line[/[^:]*/] } * ";"
request = ["GET", "/#{path}", "", lines, "", names, "UNSIGNED-PAYLOAD"] * "\n"
text = ["AWS4-HMAC-SHA256", time, scope * "/", OpenSSL::Digest.hexdigest("SHA256", request)] * "\n"
mac = [*scope, text].reduce("AWS4#{secret}") { |k, data| OpenSSL::HMAC.digest("SHA256", k, data) }
puts lines.drop(1), "authorization:AWS4-HMAC-SHA256 Credential=#{key}/#{scope * "/"},SignedHeaders=#{names},Signature=#{mac.unpack1("H*")}"
' "$1" "$REGION"
}

# TAG FILE: one part of S3's error. Other parts repeat the request, with its session token.
reason() { tr -cd ' -~' <"$2" | sed -n "s|.*<$1>\([^<]\{0,250\}\).*|\1|p"; }

# SHA256 LENGTH FILE: reads little beyond LENGTH, so that the store cannot fill the disk.
fetch() {
  #if STORE_PATH
  if [ -z "$STORE_URL" ]; then
    [ -f "$STORE_PATH/bootstrap/$1" ] &&
      dd if="$STORE_PATH/bootstrap/$1" of="$3" bs=65536 count=$(($2 / 65536 + 1)) 2>/dev/null && return
    say "Cannot copy $STORE_PATH/bootstrap/$1. Is the store mounted?"
    return 1
  fi
  #end
  find_ruby
  find_credentials && signed=$(sign "${STORE_URL}bootstrap/$1") || return
  : >"$WORK/headers"
  : >"$3"
  {
    option header "$signed"
    [ -z "$STORE_PROXY" ] || option proxy "$STORE_PROXY"
  } | (
    # Before 8.4, curl's own limit does not hold for an answer that states no length.
    trap '' XFSZ
    ulimit -f $(($2 / 512 + 128))
    get -K - --no-fail -m 3600 -D "$WORK/headers" -o "$3" "${STORE_URL}bootstrap/$1"
  )
  result=$?
  # A proxy's own status comes before the store's.
  answer=$(sed -n 's/^HTTP[^ ]* \([0-9]*\).*/\1/p' "$WORK/headers" | sed '$!d')
  case $answer in
    # One that is too long is refused like any other wrong one.
    200) [ "$result" = 0 ] || [ $(($(wc -c <"$3"))) -gt "$2" ] && return ;;
    ?*) say "The store answered HTTP $answer $(reason Code "$3"): $(reason Message "$3")" ;;
  esac
  moved=$(tr '[:upper:]' '[:lower:]' <"$WORK/headers" | sed -n 's/^x-amz-bucket-region: *\([a-z0-9-]*\).*/\1/p')
  if [ -n "$moved" ]; then
    STORE_URL=$(printf '%s' "$STORE_URL" | sed "s/s3\.$REGION\.amazonaws/s3.$moved.amazonaws/")
    REGION=$moved
  fi
  return 1
}
