# What every template does, in order: see run_steps. A template adds check_system, install_puppet,
# install_os_node, install_tools, install_service and start_service, and then calls bootstrap.
# A template takes in bootstrap/pieces/NAME with a line "#include NAME", and puts templates/FOLDER/NAME in a variable with
# "#embed VARIABLE FOLDER/NAME". It can use the variables at the top of any printed script, such as PUPPET_SERIES, and
# gets the arguments other than --fact and --environment. Its first comment describes it in the list of templates.
# To fit user data, the printed script has no comments, less indentation, and nothing between "#if" a blank variable and "#end".
LIB=/usr/local/lib/pupistry
LAUNCHER=/usr/local/bin/pupistry
SETTINGS_DIR=/etc/pupistry
LOG=/var/log/pupistry-bootstrap.log
PATH=$PATH:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:/opt/puppetlabs/bin
export PATH

say() { printf '%s pupistry: %s\n' "$(date -u +%Y-%m-%dT%H:%M:%SZ)" "$*"; }

# MESSAGE [EXIT CODE]
fail() {
  say "Error: $1"
  exit "${2:-1}"
}

have() { command -v "$1" >/dev/null 2>&1; }

# Prints a secret. OpenBSD's printf is a program, whose arguments every user can see.
secretly() {
  cat <<END
$1
END
}

# NAME VALUE: replaces a fact in the settings, which end with the facts. The hold space has the fact that a line is part of.
set_fact() {
  SETTINGS=$(
    secretly "$SETTINGS" | sed -n "1,/^  facts:/{p;d;}; /^    [^ ]/h; G; /\\n    \"*$1\"*:/!P"
    secretly "$SETTINGS" | grep -q '^  facts:' || echo '  facts:'
    secretly "$2" | sed 's/[\\"]/\\&/g; s/.*/    "'"$1"'": "&"/'
  )
}

# PATTERN: whether $value is one line of UTF-8 text that fits.
fits() {
  case $value in *[[:cntrl:]]*) return 1 ;; esac
  secretly "$value" | LC_ALL=C.UTF-8 grep -Eqx "$1"
}

# It changes only variables. Arguments that we do not know may be meant for a user's own template.
read_arguments() {
  flag=
  for word; do
    word=$flag$word flag=
    value=${word#*=}
    case $word in
      --fact | --environment) flag=$word= ;;
      --fact=*)
        fits '[A-Za-z0-9_][A-Za-z0-9_-]{0,199}=[^[:cntrl:]]*' ||
          fail "--fact needs NAME=VALUE, such as role=web, in UTF-8 with no CR or other control character." 2
        set_fact "${value%%=*}" "${value#*=}"
        ;;
      --environment=*)
        { fits '[A-Za-z0-9_]([./]?[A-Za-z0-9_+@-])*' && fits '.{1,200}'; } ||
          fail "--environment needs the name of an environment or its branch." 2
        ENVIRONMENT=$(secretly "$value" | sed 's/[^A-Za-z0-9_]/_/g')
        SETTINGS=$(secretly "$SETTINGS" | sed "s/^\(  environment:\).*/\1 \"$ENVIRONMENT\"/")
        ;;
      *) [ -n "${OWN_TEMPLATE:-}" ] || fail "This script takes only --fact NAME=VALUE and --environment NAME." 2 ;;
    esac
  done
  [ -z "$flag" ] || fail "${flag%=} needs a value." 2
}
read_arguments "$@" >&2

# The shell ignores set -e inside the command, so a function given here must check its own steps.
retry() {
  for pause in 2 4 8 15 30 60; do
    "$@" && return
    say "Trying again in ${pause}s: $*"
    sleep "$pause"
  done
  "$@" || fail "Gave up on: $*"
}

# COMMAND...: runs a package manager, or a download for one.
packages() {
  (
    [ -z "$PACKAGE_PROXY" ] || export http_proxy="$PACKAGE_PROXY" https_proxy="$PACKAGE_PROXY"
    retry "$@"
  )
}

# Gives up on a transfer that stalls.
get() { curl -q -fsS --connect-timeout 10 --speed-limit 1024 --speed-time 30 "$@"; }

sha256_of() {
  if have sha256sum; then sha256sum; else sha256; fi <"$1" | cut -d ' ' -f 1
}

holds() { [ -f "$1" ] && [ "$(sha256_of "$1")" = "$2" ]; }

# FILE PATH MODE: replaces PATH by one rename, unless it is right already.
place() {
  if holds "$2" "$(sha256_of "$1")"; then
    [ -n "$(find "$2" -perm "$3")" ] || chmod "$3" "$2"
    return
  fi
  mkdir -p "${2%/*}"
  # A copy gets the SELinux label of its new directory, and a moved file would not.
  (umask 077 && cp "$1" "$2.new")
  chmod "$3" "$2.new"
  mv -f "$2.new" "$2"
  changed=1
  say "Wrote $2."
}

# TEXT PATH MODE
put() {
  (umask 077 && secretly "$1" >"$WORK/text")
  place "$WORK/text" "$2" "$3"
}

# SHA256 LENGTH PATH MODE [CHECK]: the check is given the file before it replaces anything.
install_published() {
  holds "$3" "$1" && return
  retry fetch "$1" "$2" "$WORK/file"
  holds "$WORK/file" "$1" ||
    fail "Refused bootstrap/$1 from the store: its SHA-256 is wrong. Run \"pupistry bootstrap --publish\" again." 3
  "${5:-:}" "$WORK/file"
  place "$WORK/file" "$3" "$4"
}

is_new_node() {
  "$1" -e 'const [a, b] = process.versions.node.split("."); process.exit(a * 1000 + +b < 20019 ? 1 : 0)' 2>/dev/null
}

check_runtime() {
  chmod 700 "$1"
  is_new_node "$1" && return
  "$1" --version || :
  fail "The published Node.js for $platform is too old, or does not run on this system."
}

# PATH: whether root alone can change it, or any folder above it. Group 50 is Debian's staff, which may own /usr/local.
is_roots() {
  until [ -z "$1" ] || [ "$1/" = /usr/ ]; do
    # shellcheck disable=SC3067
    [ -O "$1" ] && [ -n "$(find -L "$1" -prune ! -perm -002 \( ! -perm -020 -o -group 50 \))" ] || return
    set -- "${1%/*}"
  done
}

# Only the system's own counts. Another user's may go away, and that user could choose what root runs.
find_os_node() {
  for NODE in /usr/bin/node /usr/local/bin/node; do
    is_roots "$NODE" && is_roots "$(readlink -f "$NODE")" && is_new_node "$NODE" && return
  done
  return 1
}

install_node() {
  if [ ! -f "$LIB/node" ]; then
    find_os_node && return
    # An old Node.js that is there belongs to something else, and is left as it is.
    have node || install_os_node
    find_os_node && return
  fi
  NODE=$LIB/node
  case $(uname -s)-$(uname -m) in
    Linux-x86_64) platform=linux-x64 ;;
    Linux-aarch64) platform=linux-arm64 ;;
    *) fail "Install Node.js 20.19 or later as /usr/local/bin/node, and run this again." ;;
  esac
  runtime=$(printf '%s\n' "$RUNTIMES" | sed -n "s/^$platform //p")
  [ -n "$runtime" ] ||
    fail "This system has no Node.js 20.19 or later. Run \"pupistry bootstrap --publish --runtime $platform\", and print this script again."
  install_published "${runtime% *}" "${runtime#* }" "$NODE" 755 check_runtime
}

ensure_puppet() {
  if ! have "$PUPPET"; then
    #if ADOPT
    [ -z "$ADOPT" ] || fail "This script adopts a machine that runs Puppet, and $PUPPET is not here."
    #end
    sample=$PUPPETCODE/production
    [ ! -e "$sample" ] || sample=
    install_puppet
    have "$PUPPET" || fail "Puppet is installed, but not as $PUPPET. Correct agent.puppet."
    # The package's sample environment would be in the way of a branch of that name.
    if [ "$ENVIRONMENT" = production ] && [ -d "$sample" ]; then mv "$sample" "$sample.sample"; fi
  fi
  version=$("$PUPPET" --version)
  case $version in
    7.2[1-9].* | 7.[3-9]?.* | [89].* | [1-9][0-9].*) ;;
    *) fail "Pupistry needs Puppet 7.21 or later, and this is $version." ;;
  esac
}

write_settings() {
  [ -z "$TRUSTED_KEYS" ] || put "$TRUSTED_KEYS" "$SETTINGS_DIR/trusted-keys.asc" 644
  PUPISTRY_SETTINGS=$SETTINGS_DIR/settings.yaml
  if [ -f "$PUPISTRY_SETTINGS" ] && [ ! -e "$PUPISTRY_SETTINGS.old" ] &&
    [ "$(cat "$PUPISTRY_SETTINGS")" != "$SETTINGS" ]; then
    (umask 077 && cp "$PUPISTRY_SETTINGS" "$PUPISTRY_SETTINGS.old")
  fi
  put "$SETTINGS" "$PUPISTRY_SETTINGS" 600
  for other in /root/.pupistry /usr/local/etc/pupistry; do
    [ "$other" = "$SETTINGS_DIR" ] || [ ! -f "$other/settings.yaml" ] ||
      say "Warning: the service may read $other/settings.yaml in place of these settings. Remove it."
  done
}

before_apply() {
  [ -n "$BEFORE_APPLY" ] || return 0
  #if BEFORE_APPLY
  say "Running your own step."
  secretly "$BEFORE_APPLY" >"$WORK/step"
  chmod 700 "$WORK/step"
  PUPISTRY_SETTINGS=$PUPISTRY_SETTINGS "$WORK/step" || fail "Your own step failed, so Puppet was not run."
  #end
}

# A member of a group has no key of its own. Facts that would need more than single quotes are left to the reader.
explain_enrolment() {
  [ -n "$PUBLIC_KEY" ] || return 0
  if [ -f "$PUBLIC_KEY" ]; then
    facts=$(secretly "$SETTINGS" | sed -n "1,/^  facts:/d; s/^    \"*\([A-Za-z0-9_-]*\)\"*: \"\([^\\'[{]*\)\"$/ --fact '\1=\2'/p" | tr -d '\n')
    say "To enrol this node, run in the control repo: echo '$(cut -d ' ' -f 1,2 "$PUBLIC_KEY")' | pupistry nodes add $(uname -n | sed 's/\..*//; s/[^A-Za-z0-9-]/_/g') --key /dev/stdin --fact 'clientcert=$("$PUPPET" config print certname | tr -cd A-Za-z0-9._-)'$facts"
  else
    say 'To enrol this node, start with "pupistry hieracrypt --generate" here.'
  fi
}

# The service starts even if this run fails, so that the next good release repairs the machine.
# shellcheck disable=SC2317 # An image replaces it.
first_apply() {
  status=0
  "$LAUNCHER" apply --config "$PUPISTRY_SETTINGS" || status=$?
  start_service
  explain_enrolment
  [ "$status" = 0 ] || fail "The first run failed. The service will keep trying." "$status"
  if grep -q '^  slots:' "$PUPISTRY_SETTINGS" && "$LAUNCHER" status --config "$PUPISTRY_SETTINGS" | grep -q '^Waiting '; then
    fail "No slot is free, so the release is not applied yet. The service will keep trying."
  fi
}

#if ADOPT
# Adopting would stop a node from enforcing, however it was installed. One that is in noop may be adopted again.
refuse_managed() {
  refusal="is here already, and adopting would stop enforcing."
  for found in "$LAUNCHER" "$(command -v pupistry)" /etc/systemd/system/pupistry.service; do
    [ ! -e "$found" ] || [ -e "$LIB/agent.mjs" ] || fail "$found $refusal"
  done
  for found in /root/.pupistry/settings.yaml /usr/local/etc/pupistry/settings.yaml /etc/pupistry/settings.yaml; do
    [ ! -f "$found" ] || grep -q '^[^#]*--noop' "$found" || fail "$found $refusal"
  done
}
#end

run_steps() {
  changed=
  check_system
  #if ADOPT
  [ -z "$ADOPT" ] || refuse_managed
  #end
  [ -z "$STORE_URL" ] || have curl || install_tools
  ensure_puppet
  install_node
  install_published "${AGENT% *}" "${AGENT#* }" "$LIB/agent.mjs" 644
  put "#!$NODE
import('$LIB/agent.mjs');" "$LAUNCHER" 755
  write_settings
  before_apply
  install_service
  first_apply
  say "Done."
}

# Nothing happens before this is called, so a script that was cut short does nothing.
bootstrap() {
  [ "$(id -u)" = 0 ] || fail "Run this as root."
  cd / || exit
  umask 022
  mkdir -p "$LIB" "${LOG%/*}"
  (umask 077 && : >>"$LOG")
  WORK=$(mktemp -d "$LIB/.work.XXXXXX") || exit
  trap 'rm -rf "$WORK"' EXIT
  trap 'exit 1' HUP INT TERM
  # A pipeline's status is its last command's, so ours goes through a file.
  {
    set +e
    (
      set -eu
      run_steps
    )
    echo $? >"$WORK/status"
  } </dev/null 2>&1 | tee -a "$LOG" >&2
  status=$(cat "$WORK/status" || echo 1)
  [ "$status" = 0 ] || exit "$status"
}
