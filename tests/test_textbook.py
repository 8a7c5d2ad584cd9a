"""examples/textbook.py is the engine's method, and stays one page."""

import ast
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import chi2

import mlmc_ref as mr
from mlmc_ref.model import smooth_step
from mlmc_verify import exact

FILE = Path(__file__).parents[1] / "examples" / "textbook.py"
textbook = SimpleNamespace(**runpy.run_path(str(FILE)))
SCHEMES = {
    "se": textbook.symplectic_euler,
    "gl": textbook.geometric_langevin,
    "baoab": textbook.baoab,
}
FALSE_ALARM_RATE = 1e-5


def final_state(paths):
    return np.array([paths.height[-1], paths.velocity[-1], paths.sign[-1]])


def test_it_is_short_and_plain():
    text = FILE.read_text("utf-8")
    nodes = list(ast.walk(ast.parse(text)))
    modules = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert set(modules) - sys.stdlib_module_names == {"numpy"}
    assert len(text.splitlines()) <= 200
    assert not any(isinstance(node, ast.AugAssign) for node in nodes)


@pytest.mark.parametrize("release_height", [50.0, 995.0])
@pytest.mark.parametrize("name", SCHEMES)
def test_its_paths_and_pairs_are_the_engines(name, release_height, monkeypatch):
    monkeypatch.setitem(textbook.release.__globals__, "RELEASE_HEIGHT", release_height)
    noise = np.random.default_rng(1).standard_normal((80, 200))
    question = mr.Scenario(release_height=release_height), noise
    single = mr.trajectories(*question, integrator=name, frame="unfolded")
    fine, coarse = mr.coupled_trajectories(*question, integrator=name, frame="unfolded")
    assert (coarse.sign == -1).any(), "no path met the wall"

    theirs = [textbook.path(SCHEMES[name], noise), *textbook.pair(SCHEMES[name], noise)]
    for state, paths in zip(theirs, (single, fine, coarse), strict=True):
        assert np.array(state) == pytest.approx(final_state(paths), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("order", range(9))
def test_its_smoothing_is_the_engines(order):
    y = np.linspace(-1.5, 1.5, 61)
    assert textbook.smooth_step(y, order) == pytest.approx(smooth_step(order, y), abs=1e-10)


@pytest.mark.parametrize(
    ("scheme", "function", "quantity", "tolerance"),
    [
        ("se", textbook.height, mr.MeanHeight(), 2.0),
        ("gl", textbook.height, mr.MeanHeight(), 2.0),
        ("baoab", textbook.box, mr.Box(), 0.006),
    ],
)
def test_its_root_mean_square_error_is_within_the_tolerance(scheme, function, quantity, tolerance):
    truth, rng, runs = exact(mr.Scenario(), quantity).estimate, np.random.default_rng(1), 6
    answers = [textbook.mlmc(SCHEMES[scheme], function, tolerance, rng)[0] for _ in range(runs)]
    squares = np.sum(((np.array(answers) - truth) / tolerance) ** 2)
    assert squares <= chi2.isf(FALSE_ALARM_RATE, runs)
