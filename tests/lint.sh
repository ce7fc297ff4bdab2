#!/usr/bin/env bash
# Lints and type-checks the sources that are not Rust. tests/interop.sh installs the linters.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${TESSERA_PYTHON:-target/interop-python/bin/python}

git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck

git ls-files -z '*.py' | xargs -0 -r "$python" -m ruff check --quiet
git ls-files -z '*.py' | xargs -0 -r "$python" -m ruff format --check --quiet
git ls-files -z '*.py' | xargs -0 -r "$python" -m mypy --strict --ignore-missing-imports

git ls-files -z '*.java' | xargs -0 -r javac -Xlint:all -Werror -d target/lint-java
git ls-files -z '*.php' | xargs -0 -r -n 1 php -l
