#!/usr/bin/env bash
# Benchmarks a range of commits, and builds asv's pages in benchmarks/.asv/html.
# Usage: benchmarks/history.sh FIRST LAST [further options of `asv run`, such as --steps 5]
set -euo pipefail
if [ $# -lt 2 ]; then
  echo "usage: $0 FIRST LAST [further options of asv run]" >&2
  exit 2
fi
cd "$(dirname "$0")"
first=$(git rev-parse --verify "$1^{commit}")
last=$(git rev-parse --verify "$2^{commit}")
shift 2
asv machine --yes >/dev/null
status=0  # a series that fails on one commit must not cost the pages
for range in "$first^!" "$first..$last"; do  # so that --steps cannot skip the first
  asv run --skip-existing-successful --show-stderr "$@" "$range" || status=$?
done
asv publish
echo "To look at the pages: cd benchmarks && asv preview"
exit $status
