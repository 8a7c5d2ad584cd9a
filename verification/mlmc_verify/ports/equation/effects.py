"""What a further process does to a particle, from short steps with it on and with it off.

Both get the same draws, so the noise cancels, and so does any mistake in the plain equation.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from mlmc_ref import Profile, Scenario, TableProfile
from mlmc_ref.model import Floats
from mlmc_verify.engine import State
from mlmc_verify.ports.atmospheres import exact_in_single, time_scale
from mlmc_verify.ports.equation.limits import RATIO, Ladder
from mlmc_verify.ports.equation.recovery import COARSE_RUNGS, FAST, FINE_RUNGS, bands
from mlmc_verify.ports.equation.terms import (
    DIFFERENCING,
    POOLED_HEIGHTS,
    TOLERANCE,
    Comparison,
    EquationTerm,
    Formula,
    compare,
)
from mlmc_verify.ports.scheme import ROUNDING, Subject
from mlmc_verify.processes import processes_of, with_density, with_only
from mlmc_verify.truth.diffusion import diffusivity

STEPS = 2
"""One step could not show whether losses build up."""
REACH = 6
"""In σ for a velocity, and in standard deviations for a random walk."""
OWN_EFFECT = {"together": "fall", "settling": "fall", "deposition": "loss", "decay": "loss"}
NAMES = {
    ("density", "gain"): "the density term gσ² of the drift",
    ("density", "fall"): "the downward drift -gK from the density",
    ("settling", "fall"): "the settling speed",
    ("deposition", "loss"): "the rate of deposition",
    ("decay", "loss"): "the rate of decay",
}
EFFECTS = {
    "fall": ("downward speed", "m/s"),
    "gain": ("acceleration", "m/s²"),
    "loss": ("loss rate", "1/s"),
}


def strong(subject: Subject, profile: Profile, duration: float | None = None) -> Scenario:
    """Every process that the port declares, each about as strong as the turbulence.

    Losses take about half the mass in `duration`, or else in eight of the profile's time scales.
    """
    depth, height = profile.depth, np.linspace(0, profile.depth, 101)
    duration = duration or 8 * float(
        np.median(time_scale(profile, height, subject.displaces, depth))
    )
    scale_height: float | None = depth / 4
    if isinstance(profile, TableProfile) and len(profile.height) > 3:
        column = np.exp(6 - 1.5 * (1 + np.array(profile.height) / depth) ** 2).round(2)
        profile, scale_height = with_density(profile, column.tolist()), None
    speed = np.median(_turbulent_speed(profile, height, subject.displaces)) / 2
    every = Scenario(
        profile,
        0.0,
        density_scale_height=scale_height,
        settling_velocity=float(f"{speed:.2g}"),
        deposition_velocity=float(f"{0.23 * depth / duration:.2g}"),
        deposition_height=float(f"{0.23 * depth:.3g}"),
        half_life=float(f"{1.5 * duration:.2g}"),
    )
    return with_only(every, subject.processes)


def _turbulent_speed(profile: Profile, height: Floats, displaces: bool) -> Floats:
    if displaces:
        return 8 * diffusivity(profile, height)[0] / profile.depth
    return profile.turbulence(height)[0]


class Effects:
    """In one profile, at the heights where the `plain` terms were measured."""

    def __init__(self, subject: Subject, plain: Sequence[Comparison]) -> None:
        self.subject, self.plain = subject, plain
        self.profile, self.height = plain[0].profile, plain[0].height
        self.sigma = self.profile.turbulence(self.height)[0]
        jitter = subject.random("speeds").uniform(0.85, 1, self.height.size)
        self.speed = exact_in_single(FAST * self.sigma * jitter) * (not subject.displaces)
        # A weak loss needs the long steps in any precision.
        shortest = (FINE_RUNGS if subject.rounding < 1e-11 else COARSE_RUNGS)[-1]
        self.rungs = np.arange(COARSE_RUNGS[0], shortest + 1)
        self.bands = list(bands(subject, self.profile, self.height))
        scale = sum(chosen * scale for chosen, scale in self.bands)
        self.h = exact_in_single(scale / RATIO ** self.rungs[:, None])

    def _ends(self, scenario: Scenario) -> Floats:
        """Height, velocity and mass, by step and height."""
        ends, processes = np.empty((3, *self.h.shape)), processes_of(scenario)
        for chosen, _ in self.bands:
            count = int(chosen.sum())
            even = count + count % 2  # as in `Probe.moved`
            start = State(*(np.resize(x[chosen], even) for x in (self.height, self.speed)))
            for rung, h in enumerate(self.h[:, chosen.argmax()]):
                end = self.subject.final(self.profile, start, h / STEPS, STEPS, "on", processes)
                ends[:, rung, chosen] = np.array(end)[:, :count]
        return ends

    @cached_property
    def _off(self) -> Floats:
        return self._ends(Scenario(self.profile, 0.0))

    def of(self, scenario: Scenario, word: str) -> list[Comparison]:
        """All that the scenario's processes do. For one process, its own effect comes first."""
        subject, z = self.subject, self.height
        (height, velocity, mass), h = self._ends(scenario), self._clear_steps(scenario)
        coarseness = 1 + z * abs(self.profile.turbulence(z)[2]) / self.sigma
        # The noise leaves a trace in an effect that depends on what it changes.
        power = 0.5 if subject.displaces else 1.0
        gain_power = 0.5 if scenario.settling_velocity else 1.0
        ladders = {
            "fall": Ladder((self._off[0] - height) / h, subject.rounding * z / h, power),
            "gain": Ladder(
                (velocity - self._off[1]) / h,
                subject.rounding * self.speed * coarseness / h,
                gain_power,
            ),
            # Many a code in double precision keeps its masses in single.
            "loss": Ladder(-np.log(mass) / h, max(subject.rounding, ROUNDING["single"]) / h),
        }
        if subject.displaces:
            del ladders["gain"]
        own = OWN_EFFECT.get(word, "fall" if subject.displaces else "gain")
        found = []
        for key in sorted(ladders, key=lambda key: key != own):
            term = self._term(scenario, word, key, key == own and (word, key) in NAMES)
            found.append(compare(term, self.profile, z, ladders[key], self._doubt(scenario, key)))
        return found

    def _clear_steps(self, scenario: Scenario) -> Floats:
        """The steps, but NaN for those that may reach a wall or a jump in some term."""
        z, depth, cutoff = self.height, self.profile.depth, getattr(self.profile, "cutoff", 0.0)
        edges = [0.0, cutoff, depth - cutoff, depth]
        edges += [scenario.deposition_height] * bool(scenario.deposition_rate)
        if isinstance(table := scenario.profile, TableProfile) and table.density:
            edges += table.height
        ordered = np.unique(edges)
        above = ordered.searchsorted(z)
        room = np.minimum(ordered[above] - z, z - ordered[above - 1])
        spread = self.sigma * self.h
        if self.subject.displaces:
            spread = np.sqrt(2 * diffusivity(self.profile, z)[0] * self.h)
        clear = REACH * spread + abs(scenario.settling_velocity) * self.h < room
        # Also a wall that stands where none should.
        return np.where(clear & (self._off[1] * self.speed >= 0), self.h, np.nan)

    def _term(self, scenario: Scenario, word: str, key: str, is_own: bool) -> EquationTerm:
        displaces, settling = self.subject.displaces, scenario.settling_velocity

        def expected(profile: Profile, z: Floats) -> Floats:
            if key == "loss":
                low = z < scenario.deposition_height
                return scenario.decay_rate + scenario.deposition_rate * low
            g = scenario.density_gradient(z)
            if key == "gain":
                return g * profile.turbulence(z)[0] ** 2
            return settling - g * diffusivity(profile, z)[0] * displaces

        def usual(profile: Profile, z: Floats) -> Floats:
            """The size against which an effect is measured that should not be there."""
            if key == "loss":
                return 0.1 / time_scale(profile, z, displaces, profile.depth)
            if key == "fall":
                return _turbulent_speed(profile, z, displaces) / 8
            sigma, _, gradient = profile.turbulence(z)
            return np.asarray(sigma**2 / profile.depth + FAST * abs(settling * gradient))

        def own(profile: Profile, z: Floats) -> Floats:
            size = abs(expected(profile, z))
            return np.where(size > 0, 0, size.max() or usual(profile, z))

        least: Formula = own if is_own else usual
        effect, unit = EFFECTS[key]
        cause = word if word != "together" else "the processes together"
        name = NAMES[word, key] if is_own else f"the {effect} from {cause}"
        return EquationTerm(word, name, unit, expected, least)

    def _doubt(self, scenario: Scenario, key: str) -> Floats:
        """A process works with the port's own σ and dσ/dz, and is not to blame for those."""
        doubt, rests_on = np.zeros_like(self.height), set()
        if scenario.has_density and key == ("fall" if self.subject.displaces else "gain"):
            doubt += 2 * TOLERANCE  # σ is squared
            rests_on |= {"sigma"}
        if scenario.settling_velocity and key == "fall":
            rests_on |= {"transport"}
        if scenario.settling_velocity and key == "gain":
            # A code in U/σ makes up for the change of σ along the fall, with its own gradient.
            rests_on |= {"drift", "drift-u2", "transport"}
            near = self.height + DIFFERENCING * np.array([[-1], [0], [1]])
            below, at, above = (
                self.profile.turbulence(z.clip(0, self.profile.depth))[2] for z in near
            )
            bend = FAST * abs(scenario.settling_velocity * (below + above - 2 * at))
            least = self._term(scenario, "", key, False).least(self.profile, self.height)
            doubt += 2 * TOLERANCE + bend / least
        for found in (found for found in self.plain if found.term.word in rests_on):
            error = np.where(found.off, np.nan_to_num(abs(found.departure) + found.margin), 0)
            doubt += (1 + maximum_filter1d(error, 2 * POOLED_HEIGHTS + 1)) ** 2 - 1
        return doubt
