"""The rules by which a run chooses and trusts levels, on samples whose statistics are generated."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate

import numpy as np
from hypothesis import strategies as st
from numpy.typing import ArrayLike

import mlmc_ref as mr
from mlmc_ref.estimation import (
    Level,
    LevelRange,
    LevelStatistics,
    Method,
    Moments,
    Samples,
    allowed_error,
    estimate_error,
    finer_levels,
    required_precision,
    start_of_decay,
    why_unknown,
)
from mlmc_ref.model import Floats, Quantity
from mlmc_ref.stepping import INTEGRATORS, PlumeScales
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import either_sign

COUNT, COARSEST = 64, 10
STILL = mr.Scenario(mr.HomogeneousProfile(tau=10.0), release_height=200.0, duration=100.0)
WINDY = replace(STILL, duration=math.inf, distance=(300, 100, 200), wind_speed=3)
SIGNS = np.resize([1.0, -1.0], COUNT) * math.sqrt(COUNT - 1)
integrators = st.sampled_from(list(INTEGRATORS))


def unrounded(low: float, high: float) -> st.SearchStrategy[float]:
    """Even in the logarithm. Round numbers would fall on a threshold, where rounding decides."""
    return st.integers(0, 1000).map(lambda i: low * (high / low) ** (i / 1000))


def spread_around(mean: ArrayLike, error: ArrayLike) -> Floats:
    """Samples with exactly this mean and standard error, in a last axis."""
    return np.asarray(np.asarray(mean)[..., None] + np.asarray(error)[..., None] * SIGNS)


def samples_with(
    trial: Trial,
    question: tuple[mr.Scenario, Quantity, Method],
    values: Mapping[Level, Floats],
    scales: PlumeScales | None = None,
) -> Samples:
    """Each level's values have the shape (outputs, components, samples), or a part of it."""
    runner = trial.engine.runner(*question, 0)
    statistics = {
        level: LevelStatistics((Moments.of(np.array(rows, ndmin=3)),), 1, rows.shape[-1])
        for level, rows in values.items()
    }
    scales = scales or PlumeScales(COARSEST, 1e9, None, 0, 1.0)
    width = next(iter(values)).width
    runner.state = replace(runner.state, statistics=statistics, scales=scales, width=width)
    return runner.samples


@holds_for(
    "trust-decay",
    st.lists(
        st.tuples(unrounded(0.15, 4), st.integers(0, 10), st.integers(3, COUNT // 2)),
        min_size=2,
        max_size=7,
    ),
    unrounded(0.5, 20),
    allowed=0,
)
def decay_begins(trial: Trial, drawn: list[tuple[float, int, int]], tolerance: float) -> float:
    """No level is extrapolated from until E[Y²] falls for good, and that fall must be measured.

    Each level is drawn as the ratio of its E[Y²] to the last, the tenths of its size that are a
    mean, and the number of pairs that hold all of its variance.
    """
    levels = LevelRange(COARSEST, COARSEST << len(drawn), None).levels
    values, squares, errors = {levels[0]: spread_around(0, 0)}, [], []
    sizes = np.sqrt(list(accumulate((ratio for ratio, _, _ in drawn), np.multiply)))
    for level, size, (_, tenths, outliers) in zip(levels[1:], sizes, drawn, strict=True):
        noise = np.append(np.resize([1.0, -1.0], 2 * outliers), np.zeros(COUNT - 2 * outliers))
        y = values[level] = size * (tenths / 10 + (1 - tenths / 10) * noise / noise.std())
        variance, deviation = y.var(ddof=1), y - y.mean()
        squares.append(variance + y.mean() ** 2)
        of_variance = (deviation**2).std() * COUNT / (COUNT - 1)
        errors.append((of_variance + 2 * abs(y.mean()) * math.sqrt(variance)) / math.sqrt(COUNT))

    start = 0
    for k in range(1, len(squares)):
        still_high = start == k - 1 and squares[k] > 0.8 * squares[k - 1]
        surely_higher = squares[k] - 2 * errors[k] > squares[k - 1] + errors[k - 1]
        if (still_high or surely_higher) and math.sqrt(squares[k]) > tolerance / 5:
            start = k
    method = Method(integrator="gl", tolerance=tolerance)
    samples, first = (
        samples_with(trial, (STILL, mr.MeanHeight(), method), values),
        levels[1 + start],
    )
    bias = np.asarray(estimate_error(samples, LevelRange(COARSEST, COARSEST, None)).time_step)
    measured = sum(abs(values[level].mean()) for level in levels[1 : 2 + start])
    asked = max(required_precision(samples, COARSEST, None, tolerance)).steps
    is_right = start_of_decay(samples, None) == first.steps and bias.item() >= measured
    return float(not is_right or asked != max(2 * first.steps, 4 * COARSEST))


@holds_for("trust-precision", integrators, st.integers(0, 8), unrounded(0.001, 1000))
def precise_pairs(trial: Trial, integrator: str, refinement: int, tolerance: float) -> float:
    """Pairs near the finest level must be so precise that their noise hides at most a fifth of the
    tolerance in the bias.
    """
    scheme, finest = INTEGRATORS[integrator], COARSEST << refinement
    method = Method(integrator=integrator, tolerance=tolerance)
    values = {Level(COARSEST, False): spread_around(0, 1)}
    samples = samples_with(trial, (STILL, mr.MeanHeight(), method), values)
    allowed = required_precision(samples, finest, None, tolerance)
    last = max(finest // {1: 8, 2: 2}[scheme.weak_order], 4 * COARSEST)
    if list(allowed) != LevelRange(COARSEST, last, None).levels[1:]:
        return math.inf
    gaps = []
    for pair, error in allowed.items():
        # Rescaled pairs beyond the first that gives the bias are held only to its precision.
        steps = min(pair.steps, max(finest, 2 * COARSEST)) if scheme.is_rescaled else pair.steps
        hidden = sum(error * (steps / (finest << k)) ** scheme.weak_order for k in range(1, 60))
        gaps.append(abs(float(hidden) / tolerance - 0.2))
    return max(gaps)


@holds_for(
    "trust-finer-levels",
    integrators,
    st.sampled_from([STILL, WINDY]),
    st.integers(0, 10),
    st.none() | unrounded(0.003, 3),
    st.integers(30, 33),
    allowed=0,
)
def finer_levels_are_tried(
    trial: Trial, integrator: str, scenario: mr.Scenario, finer: int, exposure: float | None, n: int
) -> float:
    """A sum counts only once 32 pairs on each of some finer levels have failed to refute it.

    They reach eight times its steps while paths are short, and twice its steps in any case. For an
    exposure they go on until a step is worth at most two tolerances. Rescaled steps need none.
    """
    finest, tolerance = COARSEST << finer, exposure or 0.01
    needed = min(8 * finest, 2560 / len(scenario.legs))
    needed = max(needed, 50 / len(scenario.legs) / exposure if exposure else 2 * finest)
    expected = [Level(finest << k, True) for k in range(1, 20) if finest << (k - 1) < needed]
    if INTEGRATORS[integrator].is_rescaled:
        expected = []
    quantity = mr.Box(exposure=bool(exposure), smoothing=mr.Smoothing("raw"))
    zeros = np.zeros((len(scenario.legs), COUNT))
    values = {Level(finest, False): zeros} | dict.fromkeys(expected, zeros[:, :n])
    method = Method(integrator=integrator, tolerance=tolerance)
    samples = samples_with(trial, (scenario, quantity, method), values)
    level_range = LevelRange(finest, finest, None)
    is_confirmed = estimate_error(samples, level_range).is_confirmed(tolerance, samples)
    has_levels = finer_levels(samples, level_range, tolerance) == expected
    return float(not has_levels or is_confirmed != (n >= 32 or not expected))


@holds_for(
    "trust-relative",
    st.lists(
        st.tuples(either_sign(unrounded(50, 5000)), unrounded(2.5, 400)), min_size=6, max_size=6
    ),
    unrounded(0.003, 0.3),
    st.none() | unrounded(0.1, 100),
    st.sampled_from([(1.9e7, 1 << 14), (2.1e7, (1 << 14) - COUNT), (2.1e7, 1 << 14)]),
)
def relative_allowance(
    trial: Trial,
    drawn: list[tuple[float, float]],
    relative: float,
    absolute: float | None,
    effort: tuple[float, int],
) -> float:
    """A value that is four standard errors from zero may err by its share, or by the absolute
    tolerance. Any other is sampled further for a while, and is then named as being like zero.
    """
    (mean, score), (work, paths) = np.array(drawn).T, effort
    noise, is_clear = abs(mean) / score, score > 4
    rows = np.tile(
        spread_around(mean, noise * math.sqrt((paths - 1) / (COUNT - 1))), paths // COUNT
    )
    method = Method(integrator="gl", relative_tolerance=relative, tolerance=absolute)
    question = WINDY, mr.Field(2, smoothing=mr.Smoothing("raw")), method
    scales = PlumeScales(COARSEST, 1.0, None, int(work))
    samples = samples_with(trial, question, {Level(COARSEST, False): rows}, scales)
    tolerance, unknown = allowed_error(samples)

    is_searching = work < 2e7 or paths < 1 << 14
    for_zero = np.maximum(absolute or 0, noise / 2) if is_searching else absolute or math.inf
    expected = np.where(is_clear, np.maximum(absolute or 0, relative * abs(mean)), for_zero)
    if list(unknown) != ([] if absolute else np.flatnonzero(~is_clear).tolist()):
        return math.inf
    if unknown:
        distance, bottom = WINDY.distances[unknown[0] // 2], 500 * (unknown[0] % 2)
        subject = f"the value from {bottom} to {bottom + 500} m at {distance:g} m downwind"
        others = f", like {len(unknown) - 1} of the others," if unknown[1:] else ""
        if not why_unknown(samples, unknown).startswith(f"{subject}{others} is"):
            return math.inf
    return float(abs(np.minimum(tolerance, 1e9) / np.minimum(expected, 1e9) - 1).max())


@holds_for(
    "trust-window",
    st.tuples(*[unrounded(0.03, 30)] * 6),
    unrounded(0.1, 1),
)
def window_bound(trial: Trial, sizes: tuple[float, ...], passage: float) -> float:
    """The error of a window is extrapolated from a wider one at third order, unless a narrower one
    or the plain count shows more, or the plume passes in under half of it.
    """
    (wider, narrower, raw), errors = sizes[:3], np.array(sizes[3:]) / 3
    rows = spread_around([0, wider, narrower, raw], [0, *errors])[:, None]
    question = STILL, mr.Box(199, 199.5), Method(integrator="rescaled", tolerance=1)
    scales = PlumeScales(1, 1.0, None, 0, passage)
    samples = samples_with(trial, question, {Level(1, False, 0.7): 1e3 * rows}, scales)
    found = estimate_error(samples, LevelRange(1, 1, 0.7)).smoothing.item() / 1e3

    from_wider = min((wider + errors[0]) / (2**1.5 - 1), raw + 3 * errors[2])
    from_narrower, from_raw = narrower - 2 * errors[1], raw * (raw > 5 * errors[2])
    expected = max(
        from_wider, from_narrower, raw + errors[2] if from_narrower > wider else from_raw
    )
    return float(abs(found / (raw + errors[2] if passage < 0.35 else expected) - 1))


@holds_for(
    "trust-unseen",
    integrators,
    st.integers(1, 8),
    unrounded(0.01, 1),
    unrounded(0.05, 0.7),
    st.booleans(),
)
def unseen_in_pairs(
    trial: Trial, integrator: str, refinement: int, depth: float, window: float, is_fixed: bool
) -> float:
    """Pairs that show no difference still have the error that one pair with a difference would add.

    That is eight steps of an exposure. In a window, it is one step's share of a long visit.
    """
    is_rescaled, steps = INTEGRATORS[integrator].is_rescaled, 1 << refinement
    plan = {"steps": 2, "particles": (2,)} if is_fixed else {"tolerance": 1}
    question = STILL, mr.Box(199, 199 + depth, exposure=not is_rescaled)
    single, pair = (Level(steps, c, window if is_rescaled else None) for c in (False, True))
    values = dict.fromkeys((single, pair), spread_around(0, 0))
    method = Method(integrator=integrator, **plan)
    samples = samples_with(trial, (*question, method), values)
    expected = [100, 100 if is_fixed else min(100, 800 / steps)]
    if is_rescaled:
        time = 100 * window
        visit = min(1, 4 * depth / (0.26 * math.sqrt(time * min(time, 20))))
        expected = [visit, visit / steps]
    found = [samples.estimate(level).error.item() * COUNT for level in (single, pair)]
    return float(abs(np.divide(found, expected) - 1).max())


RULES = (
    decay_begins, precise_pairs, finer_levels_are_tried, relative_allowance, window_bound,
    unseen_in_pairs,
)  # fmt: skip
