"""The limits of the gate, and what it refuses. Its command `demonstrate` tries it as a whole."""

import json
import math
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import binom
from tracking import demonstration, gate, limits, releases
from tracking.releases import ROOT, Series, Stored, TrackingError

SERIES = Series("cost.Work.track_concentration", ())


@pytest.mark.parametrize("compare", [limits.between_seeds, limits.between_turns])
def test_false_alarms_come_at_the_stated_rate(compare, monkeypatch):
    for name, value in {"FALSE_ALARM_RATE": 0.1, "MARGIN": 1, "TIME_MARGIN": 1}.items():
        monkeypatch.setattr(limits, name, value)
    trials = np.random.default_rng(1).lognormal(0, 0.2, (10_000, 2, 6))
    alarms = sum(not compare(old, new, 2).passed for old, new in trials)
    fewest, most = binom.interval(1 - 1e-5, len(trials), 0.05)
    assert fewest <= alarms <= most


def test_only_a_rise_fails():
    old, new = np.random.default_rng(1).lognormal(0, 0.05, (2, 16))
    assert not limits.between_seeds(old, 1.5 * new, 50).passed
    assert limits.between_seeds(old, new / 1.5, 50).passed
    assert not limits.between_seeds(old, new * math.nan, 50).passed


def test_busy_spells_do_not_hide_a_slowdown():
    random = np.random.default_rng(1)
    old, new = random.lognormal(0, 0.05, (2, 16)) * random.uniform(1, 4, 16)
    assert limits.between_turns(old, new, 50).passed
    assert not limits.between_turns(old, 1.5 * new, 50).passed


@pytest.mark.parametrize("stored", [{}, {SERIES: Stored("older", [1.0])}])
def test_results_of_other_benchmark_code_are_refused(stored):
    with pytest.raises(TrackingError, match="tracking store"):
        gate.check_up_to_date({SERIES: "newer"}, stored, "0.1.0")


def test_a_series_cannot_escape_by_being_skipped():
    with pytest.raises(LookupError):
        gate.change(SERIES, Stored("", [1.0, 2.0]), None, lambda *arguments: None, 1)


def test_the_last_release_is_the_newest_in_the_history(tmp_path, monkeypatch):
    head, missing = releases.git("rev-parse", "HEAD").decode().strip(), "0" * 40
    monkeypatch.setattr(releases, "RELEASES", tmp_path / "releases.json")
    releases.RELEASES.write_text(json.dumps({"0.10.0": head, "0.9.0": head, "1.0.0": missing}))
    assert releases.last_release() == "0.10.0"
    releases.RELEASES.write_text(json.dumps({"1.0.0": missing}))
    with pytest.raises(TrackingError, match="shallow"):
        releases.last_release()


def test_every_release_in_the_changelog_has_every_series():
    released = re.findall(r"(?m)^## \[?(\d+\.\d+\.\d+)", (ROOT / "CHANGELOG.md").read_text("utf-8"))
    assert released and set(released[1:]) <= releases.releases().keys()  # the first may be to come
    first, *others = (releases.stored_results(name).keys() for name in releases.releases())
    assert first and all(series == first for series in others)


@pytest.mark.parametrize("name", demonstration.REGRESSIONS)
def test_each_regression_can_still_be_planted(name, tmp_path):
    regression = demonstration.REGRESSIONS[name]
    demonstration.plant(regression, tmp_path)
    assert regression.replacement in (tmp_path / regression.file).read_text("utf-8")


def test_the_command_fails_on_a_broken_coupling(tmp_path):
    demonstration.plant(demonstration.REGRESSIONS["a broken coupling"], tmp_path)
    command = [sys.executable, "-m", "benchmarks.tracking", "gate", "--source", tmp_path]
    done = subprocess.run([*command, "--only", r"variance\(gl\)"], cwd=ROOT, capture_output=True)
    assert done.returncode == 1 and gate.REGRESSION.encode() in done.stdout
