"""Measuring releases with asv, and building its pages from the stored results."""

import json
import re
import subprocess
import sys
from collections.abc import Iterable

from .releases import BENCHMARKS, MACHINE, RELEASES, TrackingError, git, releases, result_files

PAGES = BENCHMARKS / ".asv" / "html"


def asv(*arguments: str, stdin: str = "") -> None:
    command = [sys.executable, "-m", "asv", *arguments]
    if subprocess.run(command, cwd=BENCHMARKS, input=stdin, text=True).returncode:
        raise TrackingError(f"asv {arguments[0]} failed, as shown above")


def store(names: list[str]) -> None:
    """Each commit becomes the stored one for the version that it declares."""
    commits = {}
    for name in names or releases().values():
        commit = git("rev-parse", "--verify", f"{name}^{{commit}}").decode().strip()
        commits[declared_version(commit)] = commit
    for release in commits.keys() & releases().keys():
        for path in result_files(releases()[release]):
            path.unlink()
    RELEASES.write_text(json.dumps(releases() | commits, indent=4) + "\n")

    describe_machine()
    measure(commits.values(), r"\.track_")
    # Times from different days cannot be compared, so all releases take turns again.
    measure(releases().values(), r"\.time_", "--interleave-rounds")


def declared_version(commit: str) -> str:
    text = git("show", f"{commit}:mlmc_ref/version.py").decode()
    if not (version := re.search(r'"(\d+\.\d+\.\d+)"', text)):
        raise TrackingError(f"{commit[:8]} does not declare the version of a release")
    return version[1]


def describe_machine() -> None:
    """asv starts a new line in its plots if any of these differs, so none names real hardware."""
    fields = dict.fromkeys(("--os", "--arch", "--cpu", "--num_cpu", "--ram"), "any")
    asv("machine", "--machine", MACHINE, *(word for field in fields.items() for word in field))


def measure(commits: Iterable[str], pattern: str, *options: str) -> None:
    common = "--machine", MACHINE, "--record-samples", "--show-stderr", "--no-pull"
    asv("run", *common, "--bench", pattern, *options, "HASHFILE:-", stdin="\n".join(commits))


def pages() -> None:
    asv("publish", "--no-pull")
    # asv labels only git's tags, which a clone need not have.
    index = json.loads((PAGES / "index.json").read_text())
    revisions = {commit: int(number) for number, commit in index["revision_to_hash"].items()}
    index["tags"] |= {
        release: revisions[commit] for release, commit in releases().items() if commit in revisions
    }
    (PAGES / "index.json").write_text(json.dumps(index))
    print("To look at the pages: cd benchmarks && asv preview")
