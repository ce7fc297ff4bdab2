#!/usr/bin/env bash
# Fuzzes each target in turn and prints a table. It needs cargo-fuzz and a C++ compiler.
#
#   tests/fuzz/run.sh                    every target, for three minutes each
#   tests/fuzz/run.sh 600 saml2 proof    these two, for ten minutes each
set -euo pipefail
cd "$(dirname "$0")"

seconds=${1:-180}
targets=("${@:2}")
[ ${#targets[@]} != 0 ] || mapfile -t targets < <(cargo fuzz list --fuzz-dir .)

# The versions that are fuzzed are the ones that are shipped.
cp ../../Cargo.lock Cargo.lock
# The workspace forbids `unsafe`, so a sanitizer would find little and would need a nightly compiler.
cargo fuzz build --fuzz-dir . --sanitizer none --codegen-units 16
programs=target/$(rustc --print host-tuple)/release

last() { grep -oE "$1 +[0-9]+" "$log" | tail -n 1 | grep -oE '[0-9]+$' || echo -; }
row() { printf '%-13s %11s %9s %6s  %s\n' "$@"; }

failed=0
row target executions accepted edges outcome
for target in "${targets[@]}"; do
  mkdir -p logs "artifacts/$target" "corpus/$target"
  log=logs/$target.log outcome=ok
  "$programs/$target" "corpus/$target" -artifact_prefix="artifacts/$target/" \
    -max_total_time="$seconds" -max_len=16384 -timeout=60 -entropic_scale_per_exec_time=1 \
    -print_final_stats=1 >"$log" 2>&1 || { outcome="FAILED, see tests/fuzz/$log" failed=1; }
  row "$target" "$(last executed_units:)" "$(last accepted:)" "$(last cov:)" "$outcome"
done
exit $failed
