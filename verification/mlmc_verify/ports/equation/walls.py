"""What a port does at a wall, against the mirror image of its own free flight."""

import math
from typing import NamedTuple

import numpy as np

from mlmc_ref import Profile
from mlmc_verify.engine import State
from mlmc_verify.ports.atmospheres import exact_in_single, label, time_scale
from mlmc_verify.ports.equation.terms import ROUGH_RESOLUTION
from mlmc_verify.ports.scheme import Subject
from mlmc_verify.statistics import FEWEST_SAMPLES, critical_z
from mlmc_verify.truth.diffusion import diffusivity

PARTICLES = {False: 1000, True: 4000}
"""For a velocity, and for a random walk, of which only some cross."""
TOLERANCE = 0.01
COMPARISONS = 32
"""Two measurements in each profile."""
SHORT = 2.0**-14
"""The step in local time scales. What acts differently after a rebound is as small."""
FEWEST_ROUNDINGS = 200
"""The travel must be at least this many times the rounding of a height."""
TWIN_DISTANCE = 8
"""In step lengths. A twin that starts this far from the wall flies free."""


class Rebound(NamedTuple):
    resolved: bool
    problems: list[str]


def rebound(subject: Subject, profile: Profile, wall: str, settling: float = 0.0) -> Rebound:
    """Each particle has a twin with the same velocity and draws, so no other term is blamed.

    Velocities here are the particle's own, U - w_s, since that is what a wall reverses.
    """
    processes = {"settling": (settling,)} if settling else {}
    carried = 0.0 if subject.displaces else settling
    position, inward = (0.0, 1.0) if wall == "ground" else (profile.depth, -1.0)
    count = PARTICLES[subject.displaces]
    place, random = np.array([position]), subject.random(wall)
    h = SHORT * float(time_scale(profile, place, subject.displaces, profile.depth)[0])
    least = FEWEST_ROUNDINGS * subject.rounding * position
    if subject.displaces:
        value = float(diffusivity(profile, place)[0][0])
        h = max(h * SHORT**0.5, least**2 / (2 * value))
        speed, travel = np.zeros(count), np.full(count, math.sqrt(2 * value * h))
        distance = travel * random.uniform(0.02, 0.3, count)
    else:
        sigma = float(profile.turbulence(place)[0][0])
        h = max(h, least / (2 * sigma))
        speed = sigma * random.uniform(0.5, 3, count)
        travel = speed * h
        distance = travel * random.uniform(0.05, 0.95, count)

    def flown(start: State) -> tuple[State, State]:
        """Before and after a step, as distance from the wall and velocity away from it."""
        exact = position + inward * start.height, inward * start.velocity + carried
        given = State(*map(exact_in_single, exact))
        states = given, subject.step(profile, given, h, np.zeros(count), wall, processes)
        before, after = (State(inward * (z - position), inward * (u - carried)) for z, u in states)
        return before, after

    start, end = flown(State(distance, -speed))
    twin_start, twin_end = flown(State(distance + TWIN_DISTANCE * travel, -speed))
    free = start.height + twin_end.height - twin_start.height
    crossing = free < -0.05 * travel
    if crossing.sum() < FEWEST_SAMPLES:
        # A wall that stands inside the layer throws the twin back too.
        thrown = np.median(twin_end.height / travel) > 10 * TWIN_DISTANCE
        problem = f"a particle beside the {wall} is thrown {np.median(end.height):.3g} m from it"
        return Rebound(False, [f"{problem} ({label(profile)})"] * bool(thrown))

    # With sub-steps, a random walk and its mirrored twin agree only in the mean over all paths.
    chosen = np.isfinite(free) if subject.displaces else crossing
    overshoot = np.maximum(-free, 0)[chosen].mean()
    gaps = {"distance": (end.height - abs(free))[chosen] / overshoot}
    allowed = TOLERANCE
    if not subject.displaces:
        gaps["speed"] = (end.velocity + twin_end.velocity)[chosen] / speed[chosen]
        # What pushes the twin one way pushes the particle the other way once it has turned.
        pushed = (twin_end.velocity + speed) / speed, (free - start.height + travel) / travel
        allowed += 3 * sum(abs(float(share.mean())) for share in pushed)
    problems = []
    for name, gap in gaps.items():
        error = gap.std() / math.sqrt(gap.size)
        if not abs(gap.mean()) <= allowed + critical_z(COMPARISONS) * error:
            words = _in_words(wall, name, 1 + gap.mean())
            if carried and name == "speed":
                turned = inward * np.mean(end.velocity + twin_end.velocity, where=chosen)
                words = (
                    f"the {wall} turns U into {2 + turned / carried:z.2f} w_s - U, "
                    "where 2 w_s - U is right"
                )
            elif settling:
                words = f"with settling, {words}"
            problems.append(f"{words} ({label(profile)})")
    return Rebound(allowed < ROUGH_RESOLUTION, problems)


def _in_words(wall: str, name: str, ratio: float) -> str:
    if not math.isfinite(ratio):
        return f"a step through the {wall} ends in a value that is not finite"
    plain = {
        ("speed", -1): "keeps its velocity, which should be reversed",
        ("speed", 0): "loses its velocity, which should be reversed",
        ("distance", -1): "is left outside the layer",
        ("distance", 0): "is put on the wall, not mirrored in it",
    }
    usual = f"rebounds with {ratio:.2f} of the {name} that it should"
    return f"a particle that crosses the {wall} {plain.get((name, round(ratio, 1)), usual)}"  # type: ignore[arg-type]
