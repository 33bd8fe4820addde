# shellcheck shell=sh disable=SC2154
# The host's half of "pupistry deploy". src/deploy/host-script.ts adds the variables and the steps, and sends it all to
# "sh -s" as one compound command, so that half a script runs nothing. Whatever follows on stdin is sent only when
# asked for, since a shell may read ahead. A line that starts with $mark is for the workstation; others are for people.
#
# Given: mark secret_name work_dir puppet puppet_places puppet_confdir puppet_codedir puppet_config limit grace
#        agent_places force

say() {
  printf '\n%s %s\n' "$mark" "$*"
}

refuse() {
  say refused "$@"
  exit 1
}

send_file() {
  say begin "$1"
  [ ! -f "$2" ] || cat "$2"
  say end
}

have() {
  command -v "$1" >/dev/null 2>&1
}

prepare() {
  claim='' work='' stopping=''
  # Handlers, where ignoring would pass on to Puppet and the services that it starts.
  trap 'stopping=1' HUP INT TERM PIPE
  trap clean_up EXIT
  say hello
  cd / || exit 1
  for program in tar dd wc find id; do have "$program" || refuse no-program "$program"; done
  uid=$(id -u)
  find_puppet
  check_for_agent
  make_claim
  exclude_others
  make_folder
}

clean_up() {
  cd / || return
  left=''
  if [ -n "$work" ]; then
    rm -rf "$work" || left=$work
    # It stays if it holds a record of times.
    rmdir "$home" 2>/dev/null
  fi
  [ -z "$claim" ] || rm -rf "$claim" || left=$claim
  if [ -z "$left" ]; then say bye; else say left "$left"; fi
}

find_puppet() {
  own_user=$uid own_group=0
  case $puppet in
    */*) ;;
    *)
      # It went by the caller's own PATH.
      own_user=${SUDO_UID:-$uid}
      found=$(command -v "$puppet")
      for place in $puppet_places; do
        if [ -z "$found" ] && [ -x "$place/$puppet" ]; then found=$place/$puppet; fi
      done
      puppet=$found
      ;;
  esac
  if [ ! -f "$puppet" ] || [ ! -x "$puppet" ]; then refuse no-puppet; fi
  [ "$uid" != 0 ] || require_guarded shared-puppet "$puppet"
}

check_for_agent() {
  # The agent's own settings may name another place.
  named=$(sed -n "s|^[[:space:]]*puppetcode:[[:space:]\"']*\(/[^[:space:]\"']*\).*|\1|p" \
    /etc/pupistry/settings.yaml /usr/local/etc/pupistry/settings.yaml 2>/dev/null)
  while IFS= read -r place; do
    [ -f "$place/.pupistry/state.json" ] || [ -f "$place/manifest.pupistry.yaml" ] || continue
    [ -n "$force" ] || refuse agent "$place"
    say agent "$place"
    if have flock && [ -r "$place/.pupistry/lock" ]; then
      exec 9<"$place/.pupistry/lock"
      flock -n 9 || refuse agent-busy
    fi
    return
  done <<PLACES
$agent_places
$named
PLACES
}

# Whoever can write to a directory above ours could swap ours for another.
make_claim() {
  own_user=$uid
  if [ "$uid" = 0 ]; then
    prefix=pupistry-deploy.root.
    : "${work_dir:=/var/lib}"
    own_group=''
  else
    # A home may be shared between machines. With umask 002, it is writable by a group that only its user is in.
    prefix=pupistry-deploy.$uid.$(uname -n).
    : "${work_dir:=$HOME}"
    own_group=$([ "$(id -gn 2>/dev/null)" != "$(id -un)" ] || id -g)
  fi
  base=$(cd -P "$work_dir" 2>/dev/null && pwd -P) || refuse no-folder "$work_dir"
  case $base in *[!A-Za-z0-9_./@+-]*) refuse odd-folder "$base" ;; esac
  require_guarded shared-folder "$base"
  mkdir -m 700 "$base/$prefix$$.$secret_name" || refuse no-folder "$base"
  claim=$base/$prefix$$.$secret_name
}

# Its path is the same on each deploy, since a manifest may write it into a file. In a sticky directory, another user
# may have taken the name.
make_folder() {
  home=$base/.${prefix%.}
  mkdir -m 700 "$home" 2>/dev/null
  [ -n "$(find "$home" -prune -type d -user "$uid" ! -perm -020 ! -perm -002)" ] || refuse taken-folder "$home"
  { rm -rf "$home/run" && mkdir -m 700 "$home/run"; } || refuse cannot-write "$base"
  work=$home/run
}

# Refuses, for the reason $1, if another user could change what the path $2 leads to. It takes the kernel's steps, and
# names each fault as KIND:PATH, with "//" before it. See src/basics/paths/control.ts.
require_guarded() {
  faults='' at='' rest=$2/
  judge /
  while [ -n "$rest" ]; do
    step=${rest%%/*}
    rest=${rest#*/}
    case $step in
      '' | .) continue ;;
      ..) at=${at%/*} && continue ;;
    esac
    judge "$at/$step"
    if [ -L "$at/$step" ]; then
      have readlink || refuse no-program readlink
      target=$(readlink "$at/$step") || refuse no-puppet
      case $target in /*) at='' ;; esac
      rest=$target/$rest
    else
      at=$at/$step
    fi
  done
  [ -z "$faults" ] || refuse "$1" "$uid$faults"
}

judge() {
  if matches "$1" -user 0 -o -user "$uid" -o -user "$own_user"; then
    is_closed "$1" || faults=$faults//mode:$1
  elif is_shared_or_home "$1"; then
    faults=$faults//kept:$1
  else
    faults=$faults//owner:$1
    is_closed "$1" || faults=$faults//mode:$1
  fi
}

is_closed() {
  matches "$1" -type l -o -type d -perm -1000 -o ! -perm -002 ! -perm -020 && return
  [ -n "$own_group" ] && matches "$1" ! -perm -002 || return 1
  # With an ACL, the group's bits stand for everyone that it names.
  case $(ls -ld "$1") in ??????????+*) return 1 ;; esac
  matches "$1" -group "$own_group" && return
  # Debian may give /usr/local to staff, who can then replace any command of root's.
  case $1/ in /usr/local/*) [ -e /etc/debian_version ] && matches "$1" -group staff ;; *) false ;; esac
}

is_shared_or_home() {
  case ${1%/*} in /home | /usr/home | /Users) return ;; esac
  matches "$1" -perm -1000 || grep -qF ":$1:" /etc/passwd
}

matches() {
  tested=$1
  shift
  [ -n "$(find "$tested" -prune \( "$@" \) 2>/dev/null)" ]
}

# Each deploy makes its claim and only then looks for others, so two can never both go ahead.
exclude_others() {
  for other in "$base/$prefix"*; do
    [ "$other" != "$claim" ] || continue
    [ -n "$(find "$other" -prune -type d -user "$uid" 2>/dev/null)" ] || continue
    owner=${other#"$base/$prefix"}
    # In a shared home, it is of a machine whose name starts with ours.
    case $owner in *.*.*) continue ;; esac
    if is_deploying "${owner%%.*}" || is_deploying "$(cat "$other/pid" 2>/dev/null)"; then refuse busy "$other"; fi
    rm -rf "$other"
  done
}

# After a reboot the number may be another program's.
is_deploying() {
  [ -n "$1" ] && kill -0 "$1" 2>/dev/null || return 1
  [ ! -r "/proc/$1/cmdline" ] || tr '\000' ' ' <"/proc/$1/cmdline" | grep -q pupistry-deploy
}

# Asks for an archive, which comes as a line with its length and then its bytes. Only a whole one is unpacked.
receive() {
  packing=plain
  if [ "$1" = code ] && have gzip; then packing=gzip; fi
  say want "$1" "$packing"
  read -r size || exit 1
  got=0
  while [ "$got" -lt "$size" ]; do
    # A read from a pipe may come up short, and "head -c" is not everywhere.
    block=$((size - got < 16384 ? size - got : 16384))
    dd bs="$block" count=$(((size - got) / block)) 2>/dev/null >>"$work/archive" || refuse cannot-write "$base"
    before=$got
    got=$(($(wc -c <"$work/archive")))
    [ "$got" -gt "$before" ] || refuse truncated
  done
  (
    cd "$work" && umask 022 && unset TAR_OPTIONS GZIP || exit 1
    if [ "$packing" = gzip ]; then gzip -dc <archive >plain && mv plain archive || exit 1; fi
    tar -xf archive && rm archive
  ) </dev/null || refuse cannot-unpack "$base"
}

# The directories of each packaging, the likeliest first, as in src/puppet/installation.ts. $1 is confdir or codedir.
layouts() {
  case $1,$uid in
    confdir,0) set -- "$puppet_confdir" /etc/puppetlabs/puppet /etc/puppet /usr/local/etc/puppet ;;
    codedir,0) set -- "$puppet_codedir" /etc/puppetlabs/code /etc/puppet/code /usr/local/etc/puppet ;;
    confdir,*) set -- "$puppet_confdir" "$HOME/.puppetlabs/etc/puppet" "$HOME/.puppet/etc" "$HOME/.puppet" ;;
    codedir,*) set -- "$puppet_codedir" "$HOME/.puppetlabs/etc/code" "$HOME/.puppet/code" "$HOME/.puppet" ;;
  esac
  if [ -n "$1" ]; then
    printf '%s\n' "$1"
    return
  fi
  case $(uname -s),$(readlink -f "$puppet" 2>/dev/null) in
    FreeBSD,*) printf '%s\n' "$4" "$2" ;;
    *,/usr/bin/*) printf '%s\n' "$3" "$2" ;;
    *) printf '%s\n' "$2" "$3" ;;
  esac
}

# Whether puppet.conf gives a value to a setting that matches $1.
sets() {
  if [ -n "$puppet_config" ]; then
    cat "$puppet_config"
  else
    layouts confdir | while IFS= read -r directory; do cat "$directory/puppet.conf" && echo; done
  fi 2>/dev/null | grep -Eq "^[[:space:]]*($1)[[:space:]]*="
}

require_default_manifest() {
  sets 'default_manifest|manifest|node_terminus' || refuse no-manifest
}

# Links to all that the host's own confdir or codedir holds, and to the release, as in src/puppet/command-line.ts.
stand_in() {
  { mkdir "$work/$1" && ln -s "$work/code" "$work/$1/environments"; } || refuse cannot-write "$base"
  if [ "$1" = confdir ] && [ "$2" != environments ]; then ln -s "$work/code/$2" "$work/$1/$2"; fi
  layouts "$1" | while IFS= read -r directory; do
    [ -d "$directory" ] || continue
    for entry in "$directory"/* "$directory"/.[!.]*; do
      if [ -e "$entry" ] && [ ! -e "$work/$1/${entry##*/}" ]; then ln -s "$entry" "$work/$1/"; fi
    done
    break
  done
}

# Runs Puppet with its standard output in the file $1. A pipe would end it when the connection drops.
supervise() {
  result=$1
  shift
  rm -f "$claim/pid" "$work/late" "$work/output"
  touch "$work/output" "$work/running" || refuse cannot-write "$base"
  if sleep 0.01 2>/dev/null; then pause=0.2; else pause=1; fi
  { relay <"$work/output" 9<&- & } 8<&0
  keep_time 9<&- &
  # shellcheck disable=SC2016
  set -- /bin/sh -c 'echo $$ >"$0/pid" && exec "$@"' "$claim" "$puppet" "$@"
  if have setsid; then set -- setsid "$@"; fi
  "$@" </dev/null >>"$result" 2>>"$work/output" 9<&-
  status=$?
  rm -f "$work/running"
  if [ -e "$work/late" ]; then
    # Where the command is a script, the real Puppet may have outlasted it.
    kill -KILL "-$(cat "$claim/pid")" 2>/dev/null
    status=late
  fi
  wait
  rm -f "$claim/pid"
}

relay() {
  while [ -e "$work/running" ]; do
    cat 2>/dev/null
    [ ! -e "$work/question" ] || pass_question <&8
    sleep "$pause"
  done
  cat 2>/dev/null
}

# For templates/sharing/pupistry/connect.rb, which waits until its question is gone, and fails if no answer is there.
pass_question() {
  (send_file question "$work/question" && receive answer) || rm -f "$work/answer"
  rm -f "$work/question"
}

# Here the time limit holds without the workstation. It is apart from the relay, which a dead connection blocks.
keep_time() {
  ends_within "$limit" && return
  end_puppet TERM
  ends_within "$grace" && return
  end_puppet KILL
}

# Whether Puppet ends within $1 seconds.
ends_within() {
  sleep "$1" >/dev/null 2>&1 &
  timer=$!
  while [ -e "$work/running" ]; do
    kill -0 "$timer" 2>/dev/null || return 1
    sleep "$pause"
  done
  kill "$timer" 2>/dev/null
  return 0
}

end_puppet() {
  touch "$work/late"
  pid=$(cat "$claim/pid") && { kill "-$1" "-$pid" || kill "-$1" "$pid"; } 2>/dev/null
}

set_locale() {
  setting=$(needed_locale)
  [ -z "$setting" ] || export "${setting?}"
}

# Gives what is unchanged in the environment $1 the time that it had last. See src/environment/remembered-times.ts.
set_times() {
  say clock "$(date +%s 2>/dev/null)"
  send_file times "$home/$1.times"
  receive times
  (cd "$work/code/$1" && /bin/sh "$work/times.sh") </dev/null || refuse cannot-write "$base"
  [ "$2" = forget ] || mv -f "$work/times" "$home/$1.times" || refuse cannot-write "$base"
}

# See src/puppet/hand-over-facts.ts. The arguments are variables that would outweigh even that.
add_custom_facts() {
  FACTERLIB=${FACTERLIB:+$FACTERLIB:}$work/facter
  export FACTERLIB
  for variable; do unset "$variable"; done
}

report_facts() {
  supervise "$work/real-facts" "$@"
  [ "$status" = 0 ] || refuse no-facts "$status"
  send_file facts "$work/real-facts"
}

# One "puppet apply", in the directory $1. It starts only at the workstation's word.
apply() {
  say want run
  read -r answer && [ "$answer" = go ] && [ -z "$stopping" ] || exit 1
  cd "$1" || exit 1
  shift
  rm -f "$work/summary.yaml" "$work/report.yaml"
  supervise "$work/output" "$@"
  send_file summary "$work/summary.yaml"
  if grep -q '^noop: true$' "$work/report.yaml" 2>/dev/null; then say ran "$status" noop; else say ran "$status"; fi
}
