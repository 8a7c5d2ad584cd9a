"""The verdict on a port's own random numbers."""

from typing import NamedTuple

import numpy as np

from mlmc_ref.model import Floats
from mlmc_ref.stepping import CLOCK_INTEGRATORS
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import critical_z
from mlmc_verify.ports.findings import with_detail
from mlmc_verify.ports.random_numbers import dependence, shape
from mlmc_verify.ports.random_numbers.sample import NEGLIGIBLE_NOISE, GeneratorSample

CLAIM = "the port's own random numbers are independent, with mean 0, variance 1 and sound tails"
LONGEST_STEP = 0.03
"""In local time scales. Up to this, a step distorts the draws by less than a sample shows."""
_KNOWN_MISTAKES = {
    "the noise is uniform on [-1, 1], with variance 1/3 (uniform-noise)": (0, 1 / 3),
    "the noise is uniform on [0, 1], not normal": (1 / 2, 1 / 3),
    "the noise has variance 1/2: it, or its amplitude, lacks a √2 (missing-root-two)": (0, 1 / 2),
}
"""By their first two moments."""


class NoiseError(NamedTuple):
    """Bounds on the share by which `GeneratorSample.unit` is not what the port's σ gives."""

    sampling: float = 0.0
    from_flaws: float = 0.0
    """What the generator's flaws can do to it, for which σ is not to blame."""


class GeneratorResult(NamedTuple):
    finding: Finding
    noise: NoiseError = NoiseError()
    effect: float | None = None
    """About the share by which its flaws change the dispersion, if that is known."""


def judge_generator(draws: GeneratorSample) -> GeneratorResult:
    """A port that takes no normals from us has its variance judged as σ, which looks the same."""
    scheme = draws.scheme
    if draws.relative_step > LONGEST_STEP:
        detail = "the step unit is so long that a step distorts the draws, which cannot be read"
        finding = Finding(claim=CLAIM, verdict="inconclusive", detail=detail)
        return GeneratorResult(finding, NoiseError(draws.relative_step))
    if draws.is_silent or not np.isfinite(draws.sample).all():
        detail = "the steps show no noise, or are not finite, so the draws cannot be read"
        return GeneratorResult(Finding(claim=CLAIM, verdict="inconclusive", detail=detail))
    sample = draws.sample / draws.unit
    values = sample.ravel()
    if not values.std() > NEGLIGIBLE_NOISE:
        detail = f"every draw is {values.mean():.3g}"
        return GeneratorResult(Finding(claim=CLAIM, verdict="fail", detail=detail))

    overall = shape.shape_of(values, draws.step_skew)
    dependent = _dependence_problem(sample, overall.law, draws.rounding_spacing)
    law, tails = _shape_of_single_draws(draws, overall)
    if law != shape.NORMAL and not tails and scheme.feature in CLOCK_INTEGRATORS:
        text = f"they are {law}, but the scheme {scheme.feature} is defined with normals"
        tails = shape.Flaw(text, 0.0)
    variance = shape.variance_problem(values) if scheme.takes_noise else None
    mean = shape.mean_problem(values, draws.drift_per_step.error / draws.unit)
    problems = [flaw for flaw in (dependent, tails, mean, variance) if flaw]
    problems.sort(key=lambda flaw: -flaw.effect)

    detail = f"{values.size:,} draws show no fault; they are {law}"
    if law != shape.NORMAL:
        detail += ". That is not normal, but sound: it gives the same equation as h → 0"
    moments = np.array([values.mean(), np.mean(values**2)])
    margin = critical_z() * np.array([values.std(), np.std(values**2)]) / np.sqrt(values.size)
    known = [
        mistake
        for mistake, usual in _KNOWN_MISTAKES.items()
        if (abs(moments - usual) < margin).all()
    ]
    finding = Finding(
        claim=CLAIM,
        verdict="fail" if problems else "pass",
        detail=detail,
        measured=float(moments[1]),
        uncertainty=float(margin[1] / critical_z()),
        expected=1.0,
        diagnosis=known[0] if known and problems else None,
    )
    if problems:
        finding = with_detail(finding, *(flaw.text for flaw in problems))
    noise = NoiseError(
        critical_z() * shape.variance_error(values) / 2,
        sum(flaw.variance_change for flaw in problems) / 2,
    )
    return GeneratorResult(finding, noise, sum(flaw.effect for flaw in problems))


def _dependence_problem(sample: Floats, law: str, rounding_spacing: float) -> shape.Flaw | None:
    standard, discrete = sample / sample.ravel().std(), shape.is_discrete(sample.ravel())
    problem = dependence.cycle_problem(standard) or dependence.correlation_problem(standard)
    if not problem and not discrete:
        problem = dependence.pool_problem(sample[..., 0].ravel(), rounding_spacing)
    if not problem and law != shape.CUT_OFF:  # its piles of equal values fit no bins
        problem = dependence.pattern_problem(standard, discrete)
    return problem


def _shape_of_single_draws(draws: GeneratorSample, overall: shape.Shape) -> shape.Shape:
    """A sum over sub-steps hides the tails, so long steps may show more than `overall` does."""
    if overall.law != shape.SKEWED and (last := draws.last_of_long_steps()) is not None:
        single = shape.shape_of(last)
        if single.law == shape.CUT_OFF or (overall.problem and single.law != shape.NORMAL):
            return single
    return overall
