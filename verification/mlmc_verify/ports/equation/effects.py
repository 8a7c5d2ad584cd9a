"""What a further process does to a particle, from short steps with it on and with it off.

Both get the same draws, so the noise cancels, and so does any mistake in the plain equation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from mlmc_ref import Profile, Scenario, TableProfile
from mlmc_ref.model import Floats
from mlmc_verify.core.engine import State
from mlmc_verify.core.processes import processes_of, with_density, with_only
from mlmc_verify.ports.atmospheres import as_sent, diffusivity, time_scale
from mlmc_verify.ports.equation.recovery import (
    DOUBLE_STEP_POWERS,
    FAST,
    SINGLE_STEP_POWERS,
    probe_speeds,
    probe_steps,
    time_scale_groups,
)
from mlmc_verify.ports.equation.richardson import RichardsonTable
from mlmc_verify.ports.equation.terms import (
    DIFFERENCE_SPACING,
    POOLED_HEIGHTS,
    TOLERANCE,
    EquationTerm,
    Formula,
    TermComparison,
    compare,
)
from mlmc_verify.ports.measured_profile import MeasuredProfile
from mlmc_verify.ports.scheme import ROUNDING, SchemeUnderTest

STEPS = 2
"""One step could not show whether losses build up."""
REACH = 6
"""How far a step may go: in σ for a velocity, and in standard deviations for a random walk."""
MAIN_EFFECT = {"together": "fall", "settling": "fall", "deposition": "loss", "decay": "loss"}
MAIN_EFFECT_NAMES = {
    ("density", "acceleration"): "the density term gσ² of the drift",
    ("density", "fall"): "the downward drift -gK from the density",
    ("settling", "fall"): "the settling speed",
    ("deposition", "loss"): "the rate of deposition",
    ("decay", "loss"): "the rate of decay",
}
EFFECTS = {
    "fall": ("downward speed", "m/s"),
    "acceleration": ("acceleration", "m/s²"),
    "loss": ("loss rate", "1/s"),
}
LOSS_TIME_SCALES, HALF_LIFE = 8, 1.5
"""Losses act over that many time scales, and the half-life is that many times as long."""
DEPOSITION_LAYER = 0.23
"""A share of the depth that lies on no table row or cutoff, and holds many probed heights."""
USUAL_LOSS = 0.1
"""In each time scale, about what the strong losses take. A stray loss is compared with it."""


def with_strong_processes(
    scheme: SchemeUnderTest, profile: Profile, duration: float | None = None
) -> Scenario:
    """Every process that the port declares, each about as strong as the turbulence.

    Losses take about half the mass in `duration`, or else in LOSS_TIME_SCALES.
    """
    depth, height = profile.depth, np.linspace(0, profile.depth, 101)
    duration = duration or LOSS_TIME_SCALES * float(
        np.median(time_scale(profile, height, scheme.is_random_walk, depth))
    )
    scale_height: float | None = depth / 4
    if isinstance(profile, TableProfile) and len(profile.height) > 3:
        # A density whose logarithmic gradient differs from row to row.
        column = np.exp(6 - 1.5 * (1 + np.array(profile.height) / depth) ** 2).round(2)
        profile, scale_height = with_density(profile, column.tolist()), None
    speed = np.median(_turbulent_speed(profile, height, scheme.is_random_walk)) / 2
    every = Scenario(
        profile,
        0.0,
        density_scale_height=scale_height,
        settling_velocity=float(f"{speed:.2g}"),
        deposition_velocity=float(f"{DEPOSITION_LAYER * depth / duration:.2g}"),
        deposition_height=float(f"{DEPOSITION_LAYER * depth:.3g}"),
        half_life=float(f"{HALF_LIFE * duration:.2g}"),
    )
    return with_only(every, scheme.processes)


def _turbulent_speed(profile: Profile, height: Floats, is_random_walk: bool) -> Floats:
    if is_random_walk:
        return 8 * diffusivity(profile, height)[0] / profile.depth
    return profile.turbulence(height)[0]


class ProcessEffects:
    """In one profile, at the heights where the `plain` terms were measured."""

    def __init__(self, scheme: SchemeUnderTest, plain: Sequence[TermComparison]) -> None:
        self.scheme, self.plain = scheme, plain
        self.profile, self.height = plain[0].profile, plain[0].height
        self.sigma = self.profile.turbulence(self.height)[0]
        self.speed = scheme.start(self.height, probe_speeds(scheme, self.sigma, FAST)).velocity
        # A weak loss needs the long steps in any precision.
        shortest = (DOUBLE_STEP_POWERS if scheme.has_double_precision else SINGLE_STEP_POWERS)[-1]
        self.step_powers = np.arange(SINGLE_STEP_POWERS[0], shortest + 1)
        self.time_scale_groups = list(time_scale_groups(scheme, self.profile, self.height))
        self.h = np.empty((self.step_powers.size, self.height.size))
        for chosen, scale in self.time_scale_groups:
            self.h[:, chosen] = probe_steps(scheme, scale, self.step_powers)[:, None]
        # With whole units, the unit is one of the STEPS and not their sum.
        self.h *= STEPS if scheme.step_unit else 1
        self._measured: dict[str, Floats] = {}

    def _final_states(self, scenario: Scenario) -> Floats:
        """Height, velocity and mass, by step and height."""
        processes = processes_of(scenario)
        if (key := repr(processes)) in self._measured:
            return self._measured[key]
        ends = np.full((3, *self.h.shape), np.nan)
        for chosen, _ in self.time_scale_groups:
            count = int(chosen.sum())
            even = count + count % 2  # as in `Probe.step_from`
            start = State(*(np.resize(x[chosen], even) for x in (self.height, self.speed)))
            steps = self.h[:, chosen.argmax()] / STEPS
            for row in np.flatnonzero(np.isfinite(steps)):
                end = self.scheme.final_states(
                    self.profile, start, steps[row], STEPS, "on", processes
                )
                ends[:, row, chosen] = np.array(end)[:, :count]
        self._measured[key] = ends
        return ends

    @property
    def _without_processes(self) -> Floats:
        return self._final_states(Scenario(self.profile, 0.0))

    def measure(
        self, scenario: Scenario, part: str, keeps_w: bool = False
    ) -> dict[str, TermComparison]:
        """Each of the EFFECTS of the scenario's processes. The main effect comes first.

        If `keeps_w`, a particle that settles is to keep w = U/σ, where ours keep U.
        """
        scheme, z = self.scheme, self.height
        (height, velocity, mass), h = self._final_states(scenario), self._clear_steps(scenario)
        rounding_factor = 1 + z * abs(self.profile.turbulence(z)[2]) / self.sigma
        # The noise leaves a trace in an effect that depends on what it changes.
        power = 0.5 if scheme.is_random_walk else 1.0
        acceleration_power = 0.5 if scenario.settling_velocity else 1.0
        tables = {
            "fall": RichardsonTable(
                (self._without_processes[0] - height) / h, scheme.rounding * z / h, power
            ),
            "acceleration": RichardsonTable(
                (velocity - self._without_processes[1]) / h,
                scheme.rounding * self.speed * rounding_factor / h,
                acceleration_power,
            ),
            # Many a code in double precision keeps its masses in single.
            "loss": RichardsonTable(
                -np.log(mass) / h, max(scheme.rounding, ROUNDING["single"]) / h
            ),
        }
        # What the density adds to a skewed drift depends on the law of the velocities.
        if scheme.is_random_walk or (scheme.is_skewed and scenario.has_density):
            del tables["acceleration"]
        main = MAIN_EFFECT.get(part, "fall" if scheme.is_random_walk else "acceleration")
        found = {}
        for key in sorted(tables, key=lambda key: key != main):
            term = self._term(scenario, part, key, key == main and (part, key) in MAIN_EFFECT_NAMES)
            table = replace(tables[key], whole_units=bool(scheme.step_unit))
            if keeps_w and key == "acceleration":
                table = replace(table, values=table.values - self._from_keeping_w(scenario))
            uncertainty = self._inherited_uncertainty(scenario, key)
            found[key] = compare(term, self.profile, z, table, uncertainty)
        return found

    def _from_keeping_w(self, scenario: Scenario) -> Floats:
        """The acceleration of a particle whose U follows σ as it falls."""
        gradient = self.profile.turbulence(self.height)[2]
        return -scenario.settling_velocity * self.speed * gradient / self.sigma

    def _clear_steps(self, scenario: Scenario) -> Floats:
        """The steps, but NaN for those that may reach a wall or a jump in some term."""
        z, depth = self.height, self.profile.depth
        cutoff = getattr(as_sent(self.profile), "cutoff", 0.0)
        edges = [0.0, cutoff, depth - cutoff, depth]
        if scenario.deposition_rate:
            edges.append(scenario.deposition_height)
        if isinstance(table := scenario.profile, TableProfile) and table.density:
            edges += table.height
        ordered = np.unique(edges)
        above = ordered.searchsorted(z)
        room = np.minimum(ordered[above] - z, z - ordered[above - 1])
        spread = self.sigma * self.h
        if self.scheme.is_random_walk:
            spread = np.sqrt(2 * diffusivity(self.profile, z)[0] * self.h)
        clear = REACH * spread + abs(scenario.settling_velocity) * self.h < room
        # Also a wall that stands where none should.
        return np.where(clear & (self._without_processes[1] * self.speed >= 0), self.h, np.nan)

    def _term(self, scenario: Scenario, part: str, key: str, is_main: bool) -> EquationTerm:
        is_random_walk, settling = self.scheme.is_random_walk, scenario.settling_velocity

        def expected(profile: Profile, z: Floats) -> Floats:
            if key == "loss":
                low = z < scenario.deposition_height
                return scenario.decay_rate + np.where(low, scenario.deposition_rate, 0.0)
            g = scenario.density_gradient(z)
            if key == "acceleration":
                return g * profile.turbulence(z)[0] ** 2
            if is_random_walk:
                return settling - g * diffusivity(profile, z)[0]
            return np.full_like(z, settling)

        def usual(profile: Profile, z: Floats) -> Floats:
            """The size against which an effect is measured that should not be there."""
            if key == "loss":
                return USUAL_LOSS / time_scale(profile, z, is_random_walk, profile.depth)
            if key == "fall":
                return _turbulent_speed(profile, z, is_random_walk) / 8
            sigma, _, gradient = profile.turbulence(z)
            return np.asarray(sigma**2 / profile.depth + FAST * abs(settling * gradient))

        def main(profile: Profile, z: Floats) -> Floats:
            size = abs(expected(profile, z))
            return np.where(size > 0, 0, size.max() or usual(profile, z))

        least_scale: Formula = main if is_main else usual
        effect, unit = EFFECTS[key]
        cause = part if part != "together" else "the processes together"
        name = MAIN_EFFECT_NAMES[part, key] if is_main else f"the {effect} from {cause}"
        return EquationTerm(part, name, unit, expected, least_scale)

    def _inherited_uncertainty(self, scenario: Scenario, key: str) -> Floats:
        """A process works with the port's own σ and dσ/dz, and is not to blame for those."""
        uncertainty, depends_on = np.zeros_like(self.height), set()
        if scenario.has_density and key == (
            "fall" if self.scheme.is_random_walk else "acceleration"
        ):
            uncertainty += 2 * TOLERANCE  # σ is squared
            depends_on |= {"sigma"}
        if scenario.settling_velocity and key == "fall":
            depends_on |= {"transport"}
        if scenario.settling_velocity and key == "acceleration":
            # A code in U/σ makes up for the change of σ along the fall, with its own gradient.
            depends_on |= {"drift", "drift-u2", "transport"}
            near = self.height + DIFFERENCE_SPACING * np.array([[-1], [0], [1]])
            below, at, above = (
                self.profile.turbulence(z.clip(0, self.profile.depth))[2] for z in near
            )
            slope_error = abs(below + above - 2 * at)
            if isinstance(self.profile, MeasuredProfile):
                slope_error += self.profile.slope_error(self.height)
            least_scale = self._term(scenario, "", key, False).least_scale(
                self.profile, self.height
            )
            uncertainty += 2 * TOLERANCE
            uncertainty += FAST * abs(scenario.settling_velocity) * slope_error / least_scale
        if self.scheme.step_unit:  # a code that goes one unit at a time keeps that step's error
            depth = self.profile.depth
            scale = time_scale(self.profile, self.height, self.scheme.is_random_walk, depth)
            uncertainty += self.scheme.step_unit / scale / 2
        for found in (found for found in self.plain if found.term.part in depends_on):
            error = np.where(found.wrong, np.nan_to_num(abs(found.departure) + found.margin), 0)
            if self.scheme.has_own_profile and found.term.part == "sigma":
                error = np.nan_to_num(found.margin - TOLERANCE)  # that of its measurement
            uncertainty += (1 + maximum_filter1d(error, 2 * POOLED_HEIGHTS + 1)) ** 2 - 1
        return uncertainty
