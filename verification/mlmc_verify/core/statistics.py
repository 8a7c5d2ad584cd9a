"""From measurements to verdicts. Every threshold is a number of standard errors.

A claim fails when the data reject it at the check's false-alarm rate. It passes only if the data
were also precise enough to have shown a real fault; otherwise it is inconclusive.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri, stdtrit

from mlmc_ref.model import Floats
from mlmc_verify.core.findings import Finding, Verdict

FALSE_ALARM_RATE = 1e-3
"""The chance that a whole run raises any false alarm is at most this."""
MAX_STATISTICAL_FINDINGS = 150
ALPHA = FALSE_ALARM_RATE / MAX_STATISTICAL_FINDINGS
FEWEST_SAMPLES = 500
"""Below this, a mean is not trusted to be normal far into its tails."""
ROUNDING = 1e-8
"""The relative difference allowed between two exact routes to one number."""


def critical_z(comparisons: int = 1, alpha: float = ALPHA) -> float:
    return float(-ndtri(alpha / (2 * comparisons)))


def student_widening(repeats: int, comparisons: int = 1) -> float:
    """The factor on a standard error from few repeats that keeps the false-alarm rate."""
    return float(-stdtrit(repeats - 1, ALPHA / (2 * comparisons)) / critical_z(comparisons))


def _verdict(rejected: bool, precise: bool) -> Verdict:
    if rejected:
        return "fail"
    return "pass" if precise else "inconclusive"


class Means(NamedTuple):
    """Named sample means."""

    names: tuple[str, ...]
    value: Floats
    error: Floats
    samples: int

    @staticmethod
    def of(samples: Mapping[str, Floats]) -> "Means":
        values = np.array(list(samples.values()), dtype=float)
        error = values.std(axis=1, ddof=1) / math.sqrt(values.shape[1])
        return Means(tuple(samples), values.mean(axis=1), error, values.shape[1])

    def minus(self, independent: "Means") -> "Means":
        error = np.hypot(self.error, independent.error)
        samples = min(self.samples, independent.samples)
        return Means(self.names, self.value - independent.value, error, samples)


def agreement(
    check: str, claim: str, means: Means, expected: Floats | float, resolution: Floats | float
) -> Finding:
    """Whether every mean equals its expected value. To pass, errors of `resolution` must show."""
    expected = np.broadcast_to(expected, means.value.shape)
    gap, z = abs(means.value - expected), critical_z(means.value.size)
    if not np.isfinite(gap + means.error).all():
        return Finding(check=check, claim=claim, verdict="fail", detail="a value is not finite")
    scores = gap / np.maximum(means.error, 1e-12 * np.asarray(resolution))
    worst = int(scores.argmax())
    # Šidák's correction, which is valid for correlated normal scores too.
    p_value = -math.expm1(scores.size * math.log1p(-min(2 * ndtr(-scores[worst]), 1 - 1e-16)))
    precise = bool((z * means.error <= resolution).all())
    verdict = _verdict(rejected=scores[worst] > z, precise=precise)
    value, error = float(means.value[worst]), float(means.error[worst])
    return Finding(
        check=check,
        claim=claim,
        verdict=verdict if means.samples >= FEWEST_SAMPLES else "inconclusive",
        detail=f"{means.names[worst]} {value:.5g} ± {error:.2g}, expected {expected[worst]:.5g}",
        measured=value,
        uncertainty=error,
        expected=float(expected[worst]),
        p_value=p_value,
    )


class Order(NamedTuple):
    """An exponent, its standard error, and what finite steps may add to that."""

    value: float
    error: float
    allowance: float = 0.0
    samples: int = FEWEST_SAMPLES


def fit_order(steps: Sequence[int], sizes: Floats, relative_errors: Floats, samples: int) -> Order:
    """The p in size = a h^p (1 + b h + ...), from independent measurements.

    Fitting b removes most of the effect of finite steps. Half of what it removed is allowed for
    the terms after it, so the margin comes from the data and shrinks with h.
    """
    if not (sizes > 0).all():
        return Order(math.nan, math.inf)
    h, weight = steps[0] / np.array(steps), 1 / np.maximum(relative_errors, 1e-9)
    design = np.column_stack([np.log(h), np.ones_like(h), h]) * weight[:, None]
    with_next, plain = np.linalg.pinv(design)[0], np.linalg.pinv(design[:, :2])[0]
    order, plain_order = (float(row @ (np.log(sizes) * weight)) for row in (with_next, plain))
    return Order(order, float(np.linalg.norm(with_next)), abs(order - plain_order) / 2, samples)


def order_within(
    check: str, claim: str, order: Order, claimed: tuple[float, float], rivals: Sequence[float]
) -> Finding:
    """Whether an exponent lies in the `claimed` range. To pass, it must rule out the `rivals`."""
    if not math.isfinite(order.value + order.error):
        return Finding(check=check, claim=claim, verdict="inconclusive", detail="nothing to fit")
    nearest = min(max(order.value, claimed[0]), claimed[1])
    score = max(0.0, abs(order.value - nearest) - order.allowance) / max(order.error, 1e-12)
    margin = critical_z() * order.error + order.allowance
    decisive = all(abs(order.value - rival) > margin for rival in rivals)
    verdict = _verdict(rejected=score > critical_z(), precise=decisive)
    return Finding(
        check=check,
        claim=claim,
        verdict=verdict if order.samples >= FEWEST_SAMPLES else "inconclusive",
        detail=f"measured {order.value:.3f} ± {order.error:.2g}, "
        f"interval {order.value - margin:.2f} to {order.value + margin:.2f}",
        measured=order.value,
        uncertainty=order.error,
        expected=nearest,
        p_value=float(2 * ndtr(-score)) if order.error > 1e-6 else None,
    )


def exactly(
    check: str, claim: str, residuals: Mapping[str, float], allowed: float = ROUNDING
) -> Finding:
    """Whether the residual of every named case is within `allowed`. Chance plays no part."""
    worst = max(residuals, key=lambda case: np.nan_to_num(residuals[case], nan=math.inf))
    if not (residual := float(residuals[worst])) <= allowed:
        detail = f"off by {residual:.3g} for {worst}"
        return Finding(check=check, claim=claim, verdict="fail", detail=detail)
    return Finding(
        check=check,
        claim=claim,
        verdict="pass",
        detail=f"largest residual {residual:.1g} in {len(residuals)} cases",
        measured=residual,
        uncertainty=0.0,
        expected=0.0,
    )


def within_tolerance(check: str, claim: str, errors_in_tolerances: Floats) -> Finding:
    """Whether the root mean square is at most one. To pass, a factor of two must show."""
    count, total = errors_in_tolerances.size, float((errors_in_tolerances**2).sum())
    # At worst the whole budget is noise, and the sum of squares is χ².
    critical, rms = float(chdtri(count, ALPHA)), math.sqrt(total / count)
    error = rms / math.sqrt(2 * count)
    return Finding(
        check=check,
        claim=claim,
        verdict=_verdict(rejected=not total <= critical, precise=critical <= 4 * count),
        detail=f"RMS error {rms:.2f} ± {error:.2f} tolerances over {count} seeds",
        measured=rms,
        uncertainty=error,
        expected=1.0,
        p_value=float(chdtrc(count, total)),
    )
