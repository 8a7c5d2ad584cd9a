#!/usr/bin/env bash
# Benchmarks two commits, and exits 1 if the second is slower, larger or further from theory.
# Usage: benchmarks/compare.sh BASE NEW [further options of `asv continuous`]
set -euo pipefail
if [ $# -lt 2 ]; then
  echo "usage: $0 BASE NEW [further options of asv continuous]" >&2
  exit 2
fi
cd "$(dirname "$0")"
base=$(git rev-parse --verify "$1^{commit}")
new=$(git rev-parse --verify "$2^{commit}")
shift 2
asv machine --yes >/dev/null
exec asv continuous --factor 1.25 --interleave-rounds --show-stderr "$@" "$base" "$new"
