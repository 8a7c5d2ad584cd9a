"""Rescaled steps restated for one particle, which is reflected at the walls as in any other code.

Nothing is shared with the engine. A flight is cut at each wall and edge by plain loops, and the end
of a path is found by a search for the root.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from mlmc_ref.model import Floats, Scenario

KERNEL = 105 / 64 * Polynomial([1, 0, -1]) ** 2 * Polynomial([1, 0, -3])
NODES = 100_001
AT_REST = 1e-9
"""A flight that is shorter in y takes its rates from where it starts."""


def rates(scenario: Scenario, z: Floats) -> dict[str, Floats]:
    """Per second: r, and all that the scheme divides by r."""
    sigma, tau, slope = scenario.profile.turbulence(z)
    fall, g = scenario.settling_velocity, scenario.density_gradient(z)
    wind = scenario.wind(z) if scenario.distances else 1 + 0 * z
    loss = np.where(z < scenario.deposition_height, scenario.deposition_rate, 0.0)
    loss += math.log(2) / (scenario.half_life or math.inf)
    q = fall / sigma
    r = (1 + 2 * abs(q)) / tau + 2 * abs(slope) * (1 + q**2) + 2 * np.abs(g) * sigma + loss
    return {
        "position": r + (sigma + abs(fall)) / scenario.depth + 4 * wind / scenario.end,
        "time": 1 + 0 * z,
        "clock": wind,
        "friction": 1 / tau - 2 * q * slope,
        "force": slope * (1 + q**2) + g * sigma - q / tau,
        "noise": 2 / tau,
    }


def integrals(scenario: Scenario, height: Floats) -> dict[str, Floats]:
    """∫ f dz/σ for each of those rates, from the first of these heights to each."""
    low, high, cutoff = height[0], height[-1], getattr(scenario.profile, "cutoff", 0.0)
    graded = (high - low) * np.geomspace(1e-9, 1, NODES // 4)
    jumps = [cutoff, scenario.depth - cutoff, scenario.deposition_height]
    more = [np.linspace(low, high, NODES), low + graded, high - graded, jumps, height]
    z = np.unique(np.concatenate([*more, getattr(scenario.profile, "height", ())]).clip(low, high))
    middle = (z[1:] + z[:-1]) / 2
    time = np.diff(z) / scenario.profile.turbulence(middle)[0]
    return {
        name: np.interp(height, z, np.append(0, np.cumsum(rate * time)))
        for name, rate in rates(scenario, middle).items()
    }


class Coordinates(NamedTuple):
    """The first four are given at the same nodes, and are linear between them."""

    position: Floats
    height: Floats
    time: Floats
    clock: Floats
    coefficients: Callable[[float], tuple[float, float, float]]
    """γ/r, F/r and 2/τr at a y within the layer."""

    @staticmethod
    def of(scenario: Scenario) -> "Coordinates":
        """With so many nodes that they stand for the equations themselves."""
        height = scenario.depth * np.linspace(0, 1, NODES) ** 2
        found = integrals(scenario, height)

        def coefficients(y: float) -> tuple[float, float, float]:
            here = rates(scenario, np.interp([y], found["position"], height))
            friction, force, noise = (here[name][0] for name in ("friction", "force", "noise"))
            r = here["position"][0]
            return friction / r, force / r, noise / r

        return Coordinates(found["position"], height, found["time"], found["clock"], coefficients)

    def y(self, height: float) -> float:
        return float(np.interp(height, self.height, self.position))

    def mean(self, column: Floats, start: float, end: float) -> float:
        if abs(end - start) < AT_REST:
            node = min(int(self.position.searchsorted(start, side="right")), column.size - 1)
            start, end = self.position[node - 1], self.position[node]
        first, second = np.interp([start, end], self.position, column)
        return float((second - first) / (end - start))


class Stretch(NamedTuple):
    """A part of a flight that meets no wall and no edge."""

    middle: float
    end: float
    time: float
    clock: float
    reflected: bool


class Outcome(NamedTuple):
    """At one end of a path. `window` is the box's share, or in a wind its concentration."""

    height: float
    velocity: float
    mass: float
    deposit: float
    exposure: float
    window: float = 0.0


def step_lengths(scenario: Scenario, steps: int) -> Iterator[float]:
    length = min(scenario.distances, default=scenario.end) / scenario.end / 4
    while True:
        yield from [min(length, 2) / steps] * steps
        length = 1.5 * min(length, 2)


@dataclass
class RescaledPath:
    scenario: Scenario
    coordinates: Coordinates
    box: tuple[float, float]
    width: float
    """The δ of the window."""
    y: float = 0.0
    v: float = 0.0
    sign: int = 1
    clock: float = 0.0
    mass: float = 1.0
    deposit: float = 0.0
    exposure: float = 0.0
    windows: dict[float, float] = field(default_factory=dict)
    outcomes: dict[float, Outcome] = field(default_factory=dict)

    def follow(
        self, height: float, velocity: float, steps: int, noise: Iterable[float]
    ) -> list[Outcome]:
        """From a release to each of the scenario's ends, driven by unfolded noise."""
        scenario = self.scenario
        self.windows = dict.fromkeys(scenario.distances or [scenario.duration], 0.0)
        self.y = self.coordinates.y(height)
        self.v = (velocity - scenario.settling_velocity) / self._sigma(height)
        before = 0.0
        for h, xi in zip(step_lengths(scenario, steps), noise, strict=False):
            self._fly((before + h) / 2)
            if self.clock > scenario.end * math.exp(self.width):
                return [self.outcomes[x]._replace(window=sum_) for x, sum_ in self.windows.items()]
            friction, force, strength = self.coordinates.coefficients(self.y)
            kick = force * h + math.sqrt(strength * h) * self.sign * xi
            self.v, before = ((2 - friction * h) * self.v + 2 * kick) / (2 + friction * h), h
        raise ValueError("the path needs more noise")

    def _sigma(self, height: float) -> float:
        return float(self.scenario.profile.turbulence(np.array([height]))[0][0])

    def _stretches(self, length: float, heights: Iterable[float] = ()) -> list[Stretch]:
        air, found = self.coordinates, []
        y, v, top = self.y, self.v, air.position[-1]
        while True:
            wall = top if v > 0 else 0.0
            reflected = abs(v) * length > abs(wall - y)
            end, spent = (wall, (wall - y) / v) if reflected else (y + v * length, length)
            cuts = [cut for cut in map(air.y, heights) if min(y, end) < cut < max(y, end)]
            for a, b in pairwise([y, *sorted(cuts, reverse=bool(v < 0)), end]):
                part = (b - a) / v if cuts else spent
                time, clock = (part * air.mean(column, a, b) for column in (air.time, air.clock))
                found.append(Stretch((a + b) / 2, b, time, clock, reflected and b == end))
            if not reflected:
                return found
            y, v, length = wall, -v, length - spent

    def _time_between(self, length: float, low: float, high: float) -> float:
        stretches = self._stretches(length, (low, high))
        return sum(each.time for each in stretches if self._holds(low, high, each))

    def _holds(self, low: float, high: float, stretch: Stretch) -> bool:
        below_top = stretch.middle < self.coordinates.y(high) or high >= self.scenario.depth
        return self.coordinates.y(low) <= stretch.middle and below_top

    def _after(self, length: float) -> tuple[Outcome, float, int]:
        """The state after a flight, its mean mass, and the factor on the reflection sign."""
        scenario, stretches = self.scenario, self._stretches(length)
        landing = scenario.deposition_rate * self._time_between(
            length, 0, scenario.deposition_height
        )
        loss = landing + scenario.decay_rate * sum(each.time for each in stretches)
        mean_mass = self.mass * (-math.expm1(-loss) / loss if loss else 1)
        flip = (-1) ** sum(each.reflected for each in stretches)
        air = self.coordinates
        height = float(np.interp(stretches[-1].end, air.position, air.height))
        outcome = Outcome(
            height,
            flip * self.v * self._sigma(height) + scenario.settling_velocity,
            self.mass * math.exp(-loss),
            self.deposit + mean_mass * landing,
            self.exposure + mean_mass * self._time_between(length, *self.box),
        )
        return outcome, mean_mass, flip

    def _fly(self, length: float) -> None:
        def beyond(part: float, end: float) -> float:
            return self.clock + sum(each.clock for each in self._stretches(part)) - end

        for end in self.windows.keys() - self.outcomes.keys():
            if beyond(length, end) >= 0:
                self.outcomes[end] = self._after(brentq(beyond, 0, length, (end,), xtol=1e-14))[0]
        outcome, mean_mass, flip = self._after(length)
        for stretch in self._stretches(length, self.box):
            if stretch.clock and self._holds(*self.box, stretch):
                self._add_to_windows(stretch, mean_mass)
            self.clock += stretch.clock
        self.y, self.v, self.sign = stretch.end, flip * self.v, flip * self.sign
        _, _, self.mass, self.deposit, self.exposure, _ = outcome

    def _add_to_windows(self, stretch: Stretch, mass: float) -> None:
        if self.scenario.distances:
            mass *= stretch.time / stretch.clock / (self.box[1] - self.box[0])
        for end in self.windows:
            clocks = np.array([max(self.clock, 1e-300), self.clock + stretch.clock])
            first, last = KERNEL.integ()(np.clip(np.log(clocks / end) / self.width, -1, 1))
            self.windows[end] += mass * (last - first)


RESTATED_RESCALED_SCHEMES = {"rescaled": RescaledPath}
