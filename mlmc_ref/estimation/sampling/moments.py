"""Means and central moments that merge without cancellation."""

from dataclasses import dataclass

import numpy as np

from mlmc_ref.model import Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """A count, a mean, and the sums of the 2nd to 4th powers of deviations from that mean."""

    count: int
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats

    @staticmethod
    def of(values: Floats) -> "Moments":
        """Moments over the last axis."""
        # Measured from the first value, a constant has deviations of exactly zero.
        deviation = values - values[..., :1]
        offset = deviation.mean(axis=-1)
        deviation -= offset[..., None]
        square = deviation * deviation
        m3 = np.einsum("...i,...i", square, deviation)
        m4 = np.einsum("...i,...i", square, square)
        return Moments(values.shape[-1], values[..., 0] + offset, square.sum(axis=-1), m3, m4)

    def merged(self, other: "Moments") -> "Moments":
        """The moments of both samples together, by the pairwise update formulas."""
        count = self.count + other.count
        p, q, gap = self.count / count, other.count / count, other.mean - self.mean
        between = count * p * q * gap**2
        return Moments(
            count,
            self.mean + q * gap,
            self.m2 + other.m2 + between,
            self.m3 + other.m3 + gap * (between * (p - q) + 3 * (p * other.m2 - q * self.m2)),
            self.m4
            + other.m4
            + gap**2 * (between * (1 - 3 * p * q) + 6 * (p * p * other.m2 + q * q * self.m2))
            + 4 * gap * (p * other.m3 - q * self.m3),
        )

    @property
    def variance(self) -> Floats:
        return self.m2 / max(self.count - 1, 1)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.count)

    @property
    def kurtosis(self) -> Floats:
        """3 for a normal law, and 0 by convention where there is no spread."""
        square = self.m2 * self.m2
        return self.count * self.m4 / np.where(square > 0, square, np.inf)

    @property
    def variance_relative_error(self) -> Floats:
        """The standard error of `variance` as a fraction of it."""
        return np.sqrt(np.maximum(self.kurtosis - 1, 0) / self.count)
