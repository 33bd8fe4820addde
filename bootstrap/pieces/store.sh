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

# The settings' keys, then the environment's, then the instance role.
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

# SHA256 LENGTH FILE: reads little beyond LENGTH, so that the store cannot fill the disk.
fetch() {
  if [ -z "$STORE_URL" ]; then
    [ -f "$STORE_PATH/bootstrap/$1" ] &&
      dd if="$STORE_PATH/bootstrap/$1" of="$3" bs=65536 count=$(($2 / 65536 + 1)) 2>/dev/null && return
    say "Cannot copy $STORE_PATH/bootstrap/$1. Is the store mounted?"
    return 1
  fi
  find_credentials || return
  : >"$WORK/headers"
  : >"$3"
  {
    option user "$key:$secret"
    [ -z "$token" ] || option header "x-amz-security-token: $token"
    [ -z "$STORE_PROXY" ] || option proxy "$STORE_PROXY"
  } | (
    # Before 8.4, curl's own limit does not hold for an answer that states no length.
    trap '' XFSZ
    ulimit -f $(($2 / 512 + 128))
    get -K - --aws-sigv4 "aws:amz:$REGION:s3" -m 3600 -D "$WORK/headers" -o "$3" \
      -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "${STORE_URL}bootstrap/$1"
  )
  result=$?
  # curl takes the 301 of a bucket in another region for success. A proxy's own status comes before the store's.
  case $(sed -n 's/^HTTP[^ ]* //p' "$WORK/headers" | sed '$!d') in
    # One that is too long is refused like any other wrong one.
    200*) [ "$result" = 0 ] || [ $(($(wc -c <"$3"))) -gt "$2" ] && return ;;
    3*) say "The store answered with a redirect." ;;
  esac
  moved=$(tr '[:upper:]' '[:lower:]' <"$WORK/headers" | sed -n 's/^x-amz-bucket-region: *\([a-z0-9-]*\).*/\1/p')
  if [ -n "$moved" ]; then
    STORE_URL=$(printf '%s' "$STORE_URL" | sed "s/s3\.$REGION\.amazonaws/s3.$moved.amazonaws/")
    REGION=$moved
  fi
  return 1
}
