"""The further processes, as features that a port may declare."""

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

from mlmc_ref import Profile, Scenario, TableProfile
from mlmc_verify.truth.exact import refuse_wind

PROCESSES = {
    "density": ("density_scale_height",),
    "settling": ("settling_velocity",),
    "deposition": ("deposition_velocity", "deposition_height"),
    "decay": ("half_life",),
}
"""The keywords of `Scenario` for each. The first switches it on."""
KEYWORDS = [keyword for keywords in PROCESSES.values() for keyword in keywords]

Processes: TypeAlias = Mapping[str, tuple[float, ...]]
"""The numbers that a port is sent, for each process that is on."""


def processes_of(scenario: Scenario) -> Processes:
    refuse_wind(scenario.distance, "the port protocol")
    found = {
        name: tuple(getattr(scenario, keyword) for keyword in keywords)
        for name, keywords in PROCESSES.items()
        if getattr(scenario, keywords[0])
    }
    column = getattr(scenario.profile, "density", None)
    return {"density": column} | found if column else found


def keywords_of(scenario: Scenario, names: Collection[str] = PROCESSES) -> dict[str, Any]:
    """The keywords of those of these processes that are on."""
    on = (PROCESSES[name] for name in names if getattr(scenario, PROCESSES[name][0]))
    return {keyword: getattr(scenario, keyword) for keywords in on for keyword in keywords}


def with_only(scenario: Scenario, names: Collection[str]) -> Scenario:
    profile = scenario.profile if "density" in names else without_density(scenario.profile)
    release = scenario.release_height, scenario.release_velocity, scenario.duration
    return Scenario(profile, *release, **keywords_of(scenario, names))


def without_density(profile: Profile) -> Profile:
    return with_density(profile, None) if getattr(profile, "density", None) else profile


def with_density(profile: Profile, density: list[float] | None) -> Profile:
    """A table with this air density in its rows. Other profiles have no rows, and stay."""
    if not isinstance(profile, TableProfile):
        return profile
    rows = profile.height, profile.sigma, profile.tau
    return TableProfile(*rows, depth=profile.depth, cutoff=profile.cutoff, density=density)
