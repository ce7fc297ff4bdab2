# shellcheck shell=bash
# For tests/lint.sh, which checks the project's shell, Python and Java sources.
need_packages shellcheck default-jdk-headless
need_python ruff mypy
