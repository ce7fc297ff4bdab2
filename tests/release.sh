#!/usr/bin/env bash
# Builds the last release for the upgrade test, and prints the folder that holds its programs.
set -euo pipefail
cd "$(dirname "$0")/.."

commit=29c0e80
target=${CARGO_TARGET_DIR:-$PWD/target}
folder=$target/release-$commit

if [ ! -d "$folder/source" ]; then
  rm -rf "$folder"
  mkdir -p "$folder/unpacking/tests/examples/released"
  git archive "$commit" | tar -x -C "$folder/unpacking"
  mv "$folder/unpacking" "$folder/source"
fi
cp -p tests/suite/upgrade/released.rs "$folder/source/tests/examples/released/main.rs"
cp -p tests/suite/upgrade/applications.rs "$folder/source/tests/examples/released/"

# The target folder is shared, and the features are those of `cargo test --workspace`, so that no
# dependency is compiled again. Cargo would give the release's crates the same file names as ours,
# were it not for a profile of their own. Dependencies keep theirs, which Cargo.toml sets.
(
  cd "$folder/source"
  CARGO_INCREMENTAL=0 cargo build --workspace --example released --locked --target-dir "$target" \
    --config profile.dev.debug=false --config profile.dev.codegen-units=7
) >&2

for program in certtool tessera application; do
  ln -f "$target/debug/examples/released" "$folder/$program"
done
echo "$folder"
