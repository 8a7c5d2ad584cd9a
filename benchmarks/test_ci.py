""".ci/run in a small repository, with a stand-in for every tool that it calls."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

STAND_IN = """#!/usr/bin/env bash
call="$(basename "$0") $*"
echo "$call" >>"$NOTES/calls"
case $call in
  python*" -m venv "*) cp -r "$NOTES/venv" "$3" ;;
  *"$HANGS"*) sleep 100 & echo $! >"$NOTES/sleeper"; wait ;;
  *"$FAILS"*) until [ "$HANGS" = nothing ] || [ -s "$NOTES/sleeper" ]; do sleep 0.1; done; exit 3 ;;
esac
"""
TOOLS = "python pip pytest ruff mypy lint-imports sphinx-build mlmc-ref mlmc-verify gfortran cc c++"


@pytest.fixture
def start(tmp_path):
    tools, project = tmp_path / "venv" / "bin", tmp_path / "project"
    for folder in (tools, project / ".ci", project / ".venv", tmp_path / "scratch"):
        folder.mkdir(parents=True)
    for name in [*TOOLS.split(), "python3"]:
        (tools / name).write_text(STAND_IN)
        (tools / name).chmod(0o755)
    shutil.copy(Path(__file__).parents[1] / ".ci" / "run", project / ".ci")
    (project / ".gitignore").write_text(".venv/\n")
    (project / ".venv" / "mine").touch()
    author = "-c user.name=Tester -c user.email=tester@example.org"
    for command in ("init -q", "add .", f"{author} commit -q -m Start"):
        subprocess.run(["git", *command.split()], cwd=project, check=True)
    # Not committed, so the copy must take it from the working tree.
    (project / "README.md").write_text("    python3 -m venv .venv && .venv/bin/pytest -n auto\n")

    def run(fails="nothing", hangs="nothing"):
        settings = {"NOTES": str(tmp_path), "FAILS": fails, "HANGS": hangs}
        settings |= {"PATH": f"{tools}:{os.environ['PATH']}", "TMPDIR": str(tmp_path / "scratch")}
        return subprocess.Popen([project / ".ci" / "run"], env=os.environ | settings)

    yield run
    assert [path.name for path in (project / ".venv").iterdir()] == ["mine"]
    assert not any((tmp_path / "scratch").iterdir())


def is_running(notes):
    pid = (notes / "sleeper").read_text().strip()
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


def test_it_runs_the_readme_tests_the_gate_and_a_seed_from_the_commit(start, tmp_path):
    assert start().wait(60) == 0
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=tmp_path / "project")
    expected = {"pytest -n auto", "python -m benchmarks.tracking gate", "ruff check ."}
    expected.add(f"mlmc-verify run --seed {int(commit[:8], 16)}")
    assert expected <= set((tmp_path / "calls").read_text().splitlines())


@pytest.mark.parametrize("call", ["pytest -n auto", "mypy", "tracking gate", "-q benchmarks"])
def test_any_failure_fails_it(start, call):
    assert start(fails=call).wait(60) == 3


def test_a_failure_ends_the_benchmarks(start, tmp_path):
    assert start(fails="mypy", hangs="tracking gate").wait(60) == 3
    assert not is_running(tmp_path)


def test_a_signal_ends_the_stage_that_is_running(start, tmp_path):
    process, deadline = start(hangs="mypy"), time.monotonic() + 60
    while not (tmp_path / "sleeper").exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    time.sleep(0.1)
    assert is_running(tmp_path)
    process.terminate()
    assert process.wait(60) == 128 + signal.SIGTERM
    assert not is_running(tmp_path)
