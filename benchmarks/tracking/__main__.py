"""Tracks the asv series. Exits with 1 on a regression, and with 2 if it could not do its job."""

import argparse
import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would add to the processor time

from . import demonstration, gate, history
from .releases import ROOT, TrackingError, last_release, releases


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser("python -m benchmarks.tracking", description=__doc__)
    commands = main.add_subparsers(dest="command", required=True)
    store = commands.add_parser("store", help="store or replace the results of releases")
    store.add_argument("commits", nargs="*", help="default: those of all stored releases")
    commands.add_parser("pages", help="build asv's pages from the stored results")
    compare = commands.add_parser("gate", help="compare the working tree with the last release")
    compare.add_argument("--against", choices=releases(), help="another release")
    compare.add_argument("--source", type=Path, default=ROOT, help="another copy of the source")
    compare.add_argument("--only", default="", help="a regular expression for names of series")
    compare.add_argument("--first-seed", type=int, default=0, help="default: 0, as for the release")
    commands.add_parser("demonstrate", help="try the gate with and without planted regressions")
    return main


def succeeds(options: argparse.Namespace) -> bool:
    if options.command == "gate":
        release = options.against or last_release()
        return gate.passes(options.source.resolve(), release, options.first_seed, options.only)
    if options.command == "demonstrate":
        return demonstration.demonstrate()
    if options.command == "store":
        history.store(options.commits)
    else:
        history.pages()
    return True


if __name__ == "__main__":
    try:
        sys.exit(0 if succeeds(parser().parse_args()) else 1)
    except TrackingError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
