"""The verdict on a port's own random numbers."""

from typing import NamedTuple

import numpy as np

from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.findings import Finding
from mlmc_verify.ports.random_numbers import dependence, shape
from mlmc_verify.ports.random_numbers.draws import Draws
from mlmc_verify.statistics import critical_z

CLAIM = "the port's own random numbers are independent, with mean 0, variance 1 and sound tails"
FAULTY_DOUBT = 0.1
"""A faulty generator can itself change the noise by this much, for which σ is not to blame."""
_KNOWN = {
    "the noise is uniform on [-1, 1], with variance 1/3 (uniform-noise)": (0, 1 / 3),
    "the noise is uniform on [0, 1], not normal": (1 / 2, 1 / 3),
    "the noise has variance 1/2: it, or its amplitude, lacks a √2 (missing-root-two)": (0, 1 / 2),
}
"""By their first two moments."""


class Verdict(NamedTuple):
    finding: Finding
    doubt: float = 0.0
    """A bound on the relative error of `Draws.unit`, and on what the generator has done to it."""


def judge_generator(draws: Draws) -> Verdict:
    """A port that takes no normals from us has its variance judged as σ, which looks the same."""
    subject = draws.subject
    if draws.is_silent or not np.isfinite(draws.sample).all():
        detail = "the steps show no noise, or are not finite, so the draws cannot be read"
        return Verdict(Finding(check="", claim=CLAIM, verdict="inconclusive", detail=detail))
    sample = draws.sample / draws.unit
    values = sample.ravel()
    if not values.std() > 1e-3:
        detail = f"every draw is {values.mean():.3g}"
        return Verdict(Finding(check="", claim=CLAIM, verdict="fail", detail=detail))

    standard, discrete = sample / values.std(), shape.is_discrete(values)
    law, tails = shape.shape_of(values)
    dependent = dependence.cycle_problem(standard) or dependence.correlation_problem(standard)
    if not dependent and not discrete:
        dependent = dependence.pool_problem(sample[..., 0].ravel(), draws.grain)
    if not dependent and law != shape.CUT_OFF:  # its piles of equal values fit no bins
        dependent = dependence.pattern_problem(standard, discrete)
    if law != "skewed" and (last := draws.last_of_long_steps()) is not None:
        single = shape.shape_of(last)
        if single.law == shape.CUT_OFF or (tails and single.law != "normal"):
            law, tails = single
    if law != "normal" and not tails and subject.feature in INTEGRATORS:
        tails = f"they are {law}, but the scheme {subject.feature} is defined with normals"
    variance = shape.variance_problem(values) if subject.takes_noise else None
    problems = list(filter(None, [dependent, tails, shape.mean_problem(values), variance]))

    detail = f"{values.size:,} draws show no fault; they are {law}"
    if law != "normal":
        detail += ". That is not normal, but sound: it gives the same equation as h → 0"
    moments = np.array([values.mean(), np.mean(values**2)])
    margin = critical_z() * np.array([values.std(), np.std(values**2)]) / np.sqrt(values.size)
    known = [words for words, usual in _KNOWN.items() if (abs(moments - usual) < margin).all()]
    finding = Finding(
        check="",
        claim=CLAIM,
        verdict="fail" if problems else "pass",
        detail="\n".join(problems) or detail,
        measured=float(moments[1]),
        uncertainty=float(margin[1] / critical_z()),
        expected=1.0,
        diagnosis=known[0] if known and problems else None,
    )
    doubt = critical_z() * shape.variance_error(values) / 2
    return Verdict(finding, doubt + FAULTY_DOUBT * bool(dependent or tails))
