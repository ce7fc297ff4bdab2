#!/usr/bin/env bash
# Lints and type-checks the sources that are not Rust, and checks the dependencies against
# deny.toml. tests/interop.sh installs the linters.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${TESSERA_PYTHON:-target/interop-python/bin/python}

git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck

git ls-files -z '*.py' | xargs -0 -r "$python" -m ruff check --quiet
git ls-files -z '*.py' | xargs -0 -r "$python" -m ruff format --check --quiet
git ls-files -z '*.py' | xargs -0 -r "$python" -m mypy --strict --ignore-missing-imports

git ls-files -z '*.java' | xargs -0 -r javac -Xlint:all -Werror -d target/lint-java
git ls-files -z '*.php' | xargs -0 -r -n 1 php -l

# It is built once for each machine, unoptimised because compiling it takes far longer than using it.
deny_version=0.22.2
deny=${XDG_CACHE_HOME:-$HOME/.cache}/tessera/cargo-deny-$deny_version
[ -x "$deny/bin/cargo-deny" ] ||
  CARGO_PROFILE_DEV_DEBUG=false CARGO_INCREMENTAL=0 \
    cargo install --quiet --debug --locked --root "$deny" "cargo-deny@$deny_version"
"$deny/bin/cargo-deny" --locked check licenses sources bans
