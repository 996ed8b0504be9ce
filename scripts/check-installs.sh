#!/usr/bin/env bash
# Installs the package outside the checkout, from its tarball and from a git URL of the last commit,
# and runs a short demo from each.
# Usage: scripts/check-installs.sh TARBALL
set -euo pipefail
tarball="$(realpath "$1")"
checkout="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
data='{ from: builtin:fashion-mnist-sample, range: [0, 1500] }'
trap 'rm -rf "$work"' EXIT

try_install() {
  mkdir "$work/$1"
  cd "$work/$1"
  echo '{ "private": true }' > package.json
  npm install --loglevel=error "$2"
  SHIFTWORK_HOME="$PWD/home" npx --no shiftwork demo \
    --set "params.steps.global.inputs.data=$data" --set params.steps.global.params.rounds=1 \
    --set "params.steps.rates.inputs.data=$data" --set params.steps.rates.params.rounds=2 2>&1 |
    tee demo.log | tail -n 14
  grep -q 'atp-online' demo.log
}

# The SDK and the plugin kit, with their types, and a plugin that lies outside the install.
try_exports() {
  cp "$checkout/scripts/consumer.mts.txt" consumer.mts
  "$checkout/node_modules/.bin/tsc" consumer.mts --strict --module nodenext --skipLibCheck \
    --types node --typeRoots "$checkout/node_modules/@types"
  node consumer.mjs
  SHIFTWORK_HOME="$PWD/home" npx --no shiftwork run "$checkout/examples/plugin/fed-median.yaml" \
    --plugin "$checkout/examples/plugin/fed-median.js" --set params.rounds=1
}

try_install from-git "git+file://$checkout" &
from_git=$!
status=0
(
  try_install from-tarball "$tarball"
  try_exports
) &
wait $! || status=1
wait "$from_git" || status=1
exit "$status"
