#!/usr/bin/env bash
# Makes keys for the two example directories, and has each pin the other.
#
#   keys-example/make-keys.sh [FOLDER]    by default, beside this script
#
# It runs $CERTTOOL if that is set. Otherwise it builds certtool in a checkout, and elsewhere
# takes the one on the PATH.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
out=${1:-$here}

certtool() {
  if [ -n "${CERTTOOL:-}" ] || [ ! -f "$here/../Cargo.toml" ]; then
    command "${CERTTOOL:-certtool}" "$@"
  else
    cargo run --quiet --manifest-path "$here/../Cargo.toml" --bin certtool -- "$@"
  fi
}

# Keeps the keys that `init` makes, and puts the example's commented settings above them.
make_site() {
  local dir=$out/$1 url=$2 keys
  certtool init --dir "$dir" --id "$url" --url "$url"
  keys=$(sed -n '/^\[\[keys\./,$p' "$dir/tessera.toml")
  printf '%s\n\n%s\n' "$(cat "$here/$1/settings.toml")" "$keys" >"$dir/tessera.toml"
  certtool export --dir "$dir" --out "$dir/metadata.xml" --force
}

# Between real partners the fingerprint comes by phone, and never from the file itself.
pin() {
  local dir=$out/$1 name=$2 metadata=$out/$3/metadata.xml fingerprint
  fingerprint=$(certtool inspect "$metadata" | awk '$1 == "Fingerprint" && !seen++ { print $2 }')
  certtool pin "$metadata" --dir "$dir" --partner "$name" --fingerprint "$fingerprint"
}

make_site bank https://bank.example
make_site provider https://planner.example
pin bank planner provider
pin provider bank bank
