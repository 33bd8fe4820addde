#!/bin/sh
# Publishes the last build in stages, and aborts the rollout unless every stage is applied.
# Run it after "pupistry build". Its arguments go to "pupistry push". docs/rollouts.md explains it.
set -eu

: "${CHANNEL:=latest}"
: "${STAGES:=10 50 100}" # Percentages, rising to 100.
: "${TIMEOUT:=30m}"      # For each stage.
: "${TOLERATE:=0}"       # Nodes that may fail or lag: 3, or 1%.
: "${SOAK:=0}"           # Seconds to watch each stage before going on.
: "${PAGE:=fleet.html}"  # The fleet as last seen, to keep with the job.
: "${GRACE:=}"           # See "pupistry fleet --help".

# A shell runs its traps only between commands, and at once during "wait".
interruptible() {
  "$@" &
  child=$!
  wait "$child" && status=0 || status=$?
  child=
  return "$status"
}

from_json() {
  node -p "const it = JSON.parse(fs.readFileSync(0, 'utf8')); $1"
}

# The job keeps to the environments that are still in its rollout, so colleagues can push and roll out others meanwhile.
find_environments() {
  channels=$(pupistry channels --json) || true
  environments=$(printf '%s' "$channels" | CHANNEL=$CHANNEL VERSION=$version from_json '
    it.channels.find((each) => each.channel === process.env.CHANNEL).rollouts
      .filter((each) => each.version === process.env.VERSION)
      .flatMap((each) => each.environments).map((name) => "--environment=" + name).join(" ")')
}

# shellcheck disable=SC2086 # $environments is a list of flags, and a name has no spaces.
await() {
  until interruptible pupistry fleet --wait --channel "$CHANNEL" --timeout "$TIMEOUT" --tolerate "$TOLERATE" \
    --html "$PAGE" ${GRACE:+--grace "$GRACE"} $environments "$@"; do
    # It ends when a colleague pushes one of those environments, which says nothing against the rest.
    failure=$status awaited=$environments
    find_environments
    [ "$failure" = 1 ] && [ -n "$environments" ] && [ "$environments" != "$awaited" ] || return "$failure"
  done
}

# --if-live makes each step refuse to touch a rollout that someone else has started since.
# shellcheck disable=SC2086
steer() {
  pupistry rollout "$@" --channel "$CHANNEL" $environments --if-live "$stable" --if-live "$version"
}

abort() {
  status=$?
  trap - EXIT
  [ -z "$child" ] || kill "$child" 2>/dev/null || true
  echo "Aborting the rollout of $version." >&2
  steer --abort || echo 'The rollout was NOT aborted. See "pupistry channels".' >&2
  exit "$status"
}

child=
pushed=$(pupistry push --json --channel "$CHANNEL" --rollout "${STAGES%% *}" "$@")
version=$(printf '%s' "$pushed" | from_json it.version)
stable=$(printf '%s' "$pushed" | from_json it.stable)
reporting=$(printf '%s' "$pushed" | from_json 'String(it.reach?.reporting)')
environments=
if [ "$version" = "$stable" ]; then
  unfinished=$(printf '%s' "$pushed" | from_json 'it.stillRollingOut.join(", ")')
  if [ -n "$unfinished" ]; then
    echo "Another job is rolling out this code of $unfinished, or was killed. See \"pupistry channels\"." >&2
    exit 1
  fi
  echo "Release $version is live already."
  exit 0
fi
printf '%s' "$pushed" | from_json 'it.moved.map((each) => each.environment + ": " + each.from + " -> " + each.to).join("\n")'

trap abort EXIT
trap 'exit 1' HUP INT TERM
for percent in $STAGES; do
  find_environments
  if [ "$percent" = "${STAGES%% *}" ]; then
    # The push began this stage, so this step normally finds nothing to change.
    steer "$percent" >/dev/null
    echo "Rolling out $version to $percent% of the nodes."
  else
    steer "$percent"
  fi
  # A small share of a small fleet may hold no node. The last stage must hold some, if its environments have any.
  if [ "$percent" = "${STAGES##* }" ] && [ "$reporting" != 0 ]; then empty=; else empty=--allow-empty; fi
  await $empty
  if [ "$SOAK" != 0 ]; then
    interruptible sleep "$SOAK"
    await $empty
  fi
done
find_environments
steer --finish
trap - EXIT
