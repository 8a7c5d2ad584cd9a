"""Turbulence as a function of height: the protocol, the cutoff, and the two basic profiles."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.validation import finite, positive, store


class Turbulence(NamedTuple):
    """σ (m/s), τ (s) and dσ/dz (1/s), each with one entry per height."""

    sigma: Floats
    tau: Floats
    sigma_gradient: Floats


class Profile(Protocol):
    """All that the engine needs to know of an atmosphere."""

    @property
    def depth(self) -> float:
        """Height of the reflecting lid, in metres."""

    def turbulence(self, height: Floats) -> Turbulence:
        """The turbulence at a 1-D array of heights between 0 and `depth`."""


@dataclass(frozen=True, kw_only=True)
class CutoffProfile(ABC):
    """A profile that is held constant within `cutoff` metres of either wall."""

    depth: float = 1000.0
    cutoff: float = 10.0

    def __post_init__(self) -> None:
        store(self, depth=positive("depth", self.depth), cutoff=finite("cutoff", self.cutoff))
        if not 0 <= self.cutoff < self.depth / 2:
            raise InputError(
                f"cutoff must lie between 0 and half the depth ({self.depth / 2:g} m), "
                f"not {self.cutoff:g} m"
            )

    @abstractmethod
    def interior(self, height: Floats) -> Turbulence:
        """The formulas between the cutoff zones, as new arrays."""

    def turbulence(self, height: Floats) -> Turbulence:
        held = height.clip(self.cutoff, self.depth - self.cutoff)
        turbulence = self.interior(held)
        turbulence.sigma_gradient[(held != height).nonzero()] = 0.0
        return turbulence

    def _require_positive_parameters(self) -> None:
        for field in fields(self):
            if field.name != "cutoff":
                store(self, **{field.name: positive(field.name, getattr(self, field.name))})

    def _require_cutoff(self, reason: str) -> None:
        if self.depth - self.cutoff == self.depth:
            raise InputError(
                f"cutoff must be greater than zero, since {reason}; 1% of the depth is usual"
            )


@dataclass(frozen=True, kw_only=True)
class NeutralProfile(CutoffProfile):
    """The paper's neutral layer: σ = 1.3 u* (1 - z/H)^(3/4) and τ = 0.5 z/σ."""

    friction_velocity: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive_parameters()
        self._require_cutoff("τ vanishes at the ground and σ at the lid")

    def interior(self, height: Floats) -> Turbulence:
        below_lid = self.depth - height
        root = np.sqrt(below_lid)  # two square roots cost a fraction of `** 0.75`
        sigma = np.sqrt(root)
        sigma *= root
        sigma *= 1.3 * self.friction_velocity / self.depth**0.75
        tau = np.divide(height, sigma, out=root)
        tau *= 0.5
        gradient = np.divide(sigma, below_lid, out=below_lid)
        gradient *= -0.75
        return Turbulence(sigma, tau, gradient)


@dataclass(frozen=True, kw_only=True)
class HomogeneousProfile:
    """The same σ and τ at every height."""

    depth: float = 1000.0
    sigma: float = 0.26
    tau: float = 100.0

    def __post_init__(self) -> None:
        store(
            self,
            depth=positive("depth", self.depth),
            sigma=positive("sigma", self.sigma),
            tau=positive("tau", self.tau),
        )

    def turbulence(self, height: Floats) -> Turbulence:
        return Turbulence(
            np.full(height.shape, self.sigma),
            np.full(height.shape, self.tau),
            np.zeros(height.shape),
        )
