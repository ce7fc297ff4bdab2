#!/usr/bin/env bash
# Runs the tests that need outside programs. It installs those programs (Debian 12; root or sudo),
# builds the last release, and starts a throw-away PostgreSQL on loopback. Arguments go to the test
# binaries:
#
#   tests/interop.sh            every such test
#   tests/interop.sh xmlsec1    those with "xmlsec1" in their name
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(postgresql python3-venv)
requirements=()

# Each file in interop.d says what one group of tests needs, by calling these two.
need_packages() { packages+=("$@"); }
need_python() { requirements+=("$@"); }

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

install_packages() {
  local package missing=()
  for package in "${packages[@]}"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
      missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] && return
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=300 "${missing[@]}" >/dev/null
}

install_python() {
  local venv=$PWD/target/interop-python
  [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
  [ ${#requirements[@]} = 0 ] ||
    "$venv/bin/pip" install --quiet --disable-pip-version-check "${requirements[@]}"
  export TESSERA_PYTHON=$venv/bin/python
}

start_postgres() {
  local port
  postgres_dir=$(mktemp -d /tmp/tessera-postgres.XXXXXX)
  chmod 755 "$postgres_dir"
  trap stop_postgres EXIT
  port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
  TESSERA_TEST_POSTGRES=$(tests/postgres.sh create "$postgres_dir/server" "$port")
  export TESSERA_TEST_POSTGRES
}

stop_postgres() {
  tests/postgres.sh stop "$postgres_dir/server" immediate || true
  rm -rf "$postgres_dir"
}

for needs in tests/interop.d/*.sh; do
  # shellcheck source=/dev/null
  . "$needs"
done
install_packages
install_python
TESSERA_RELEASE=$(tests/release.sh)
export TESSERA_RELEASE
start_postgres
cargo test --workspace --tests --no-fail-fast -- --ignored "$@"
