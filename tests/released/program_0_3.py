"""A user's program, written against 0.3.0. It uses what that release added to 0.2.0.

    python program_0_3.py FOLDER

writes the files that the tests open, and what it saw. Do not adapt it to a later release.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from program import command, interface, plain, shape_of
from program_0_2 import PORT, PROCESSES, OwnModel

import mlmc_ref as mr
import mlmc_verify as mv

STACK = mr.Scenario(
    mr.SurfaceLayerProfile(depth=100, cutoff=5, friction_velocity=0.4, obukhov_length=80),
    release_height=20,
    release_velocity="equilibrium",
    distance=(150, 400),
)
RECEPTOR = mr.Concentration(low=10, high=30)
CHECKPOINTED = {"relative_tolerance": 0.01, "seed": 7}
"""It names no scheme, so its checkpoint must resume whatever the default becomes."""
TABLE = "height,sigma_w,tau,wind\n0,0.5,20,2\n40,0.6,40,5\n120,0.3,60,7\n"
DIFFUSIVITY = "height,K\n0,2\n100,6\n"
SCENARIO = """format = "mlmc-ref-scenario/1"
profile = "table.csv"
release_height = 0
release_velocity = "equilibrium"
distance = [100, 300, 600]
quantity = "concentration"
box = [5, 25]
steps = 20
particles = [1000, 300, 100]
seed = 3
"""
SURFACE_LAYER = "--profile surface-layer --depth 100 --cutoff 5 --roughness-length 0.2"
POWER_LAW = "--wind-speed 4 --wind-height 20 --wind-exponent 0.2 --wind-cutoff 15"


class OwnProfileModel(OwnModel):
    own_profile = True


def fixed_plans():
    """All whose digits are promised."""
    rows = {"height": [0, 90, 200], "sigma": [0.5, 0.6, 0.3], "tau": [40, 60, 90]}
    table = mr.TableProfile(**rows, wind=[2, 5, 6], density=[1.2, 1.1, 0.8])
    unstable = mr.SurfaceLayerProfile(depth=150, obukhov_length=-40, roughness_length=0.5)
    power_law = {"wind_speed": 4, "wind_height": 20, "wind_exponent": 0.2, "wind_cutoff": 15}
    scenarios = [
        STACK,
        mr.Scenario(unstable, 30, 0.1, distance=(50, 120, 200), **PROCESSES),
        mr.Scenario(table, 0, "equilibrium", distance=500, half_life=300),
        mr.Scenario(mr.NeutralProfile(depth=300), (10, 40), 0.0, distance=(300, 700), **power_law),
        mr.Scenario(
            mr.HomogeneousProfile(depth=100), distance=(200, 900), wind_speed=5, **PROCESSES
        ),
    ]
    quantities = [
        RECEPTOR,
        mr.Concentration(0, 40, smoothing=mr.Smoothing("raw")),
        mr.MeanHeight(),
        mr.Box(0, 40),
        mr.Field(3),
        mr.Airborne(),
        mr.Deposited(),
        mr.FinalState(lambda z, u: z * u),
    ]
    methods = [
        {"particles": (400, 100, 50)},
        {"integrator": "baoab", "estimator": "mlqmc", "particles": (256, 64)},
        {"integrator": "baoab-w", "particles": (400, 100)},
        {"integrator": "gl", "particles": (400, 100)},
        {"integrator": "se", "estimator": "mc", "particles": 400},
        {"integrator": "baoab", "particles": (200, 100, 50)},
        {"integrator": "se", "particles": (200, 50)},
    ]
    seen = {}
    for n in range(24):
        scenario, quantity = scenarios[n % 5], quantities[n % 8]
        if isinstance(quantity, mr.MeanHeight):  # which is not available with losses
            scenario = replace(scenario, half_life=None, deposition_velocity=0)
        seen[f"run {n}"] = plain(mr.run(scenario, quantity, steps=24, seed=n, **methods[n % 7]))
    without_wind = mr.Scenario(unstable, 30, 0.1, 100)
    seen["no distance"] = plain(mr.run(without_wind, steps=20, particles=(400, 100), seed=1))
    study = mr.levels(replace(STACK, distance=400), RECEPTOR, count=3, particles=200, seed=2)
    seen["levels"] = plain(study)
    height = np.array([1.0, 20, 149])
    seen["profile"] = plain([*unstable.turbulence(height), unstable.mean_wind(height)])
    return seen


def python_calls(folder):
    """All that must keep working, though its digits may change."""
    table = mr.read_profile(folder / "table.csv", wind=True)
    plan = mr.plan(STACK, RECEPTOR, relative_tolerance=0.1, seed=1)
    truth = mv.exact(STACK, RECEPTOR, 1e-4)
    findings = mv.check_port(OwnProfileModel(), time_step=50, step_unit=0.125)
    assert all(finding.acceptable for finding in findings) and not findings.summary
    assert len(findings.steady_state) == 10 and findings.steady_state_layer
    answers = {"read": dict(table.read), "plan": plain(plan), "exact": plain(truth)}
    return shape_of(answers) | {"checks": dict.fromkeys((f.name for f in findings), "check")}


def commands(folder):
    """What each command prints as JSON, and the names of the checks. The results are stored too."""
    scenario, walk = folder / "scenario.toml", folder / "scratch-diffusivity.csv"
    particles = folder / "scratch-particles.csv"
    walk.write_text(DIFFUSIVITY)
    particles.write_text("height\n" + "".join(f"{(n + 0.5) / 20}\n" for n in range(2000)))
    for suffix in ("csv", "nc"):
        command("mlmc-ref", "run --verbose", scenario, "--out", folder / f"result.{suffix}")
    for language in ("c", "fortran", "python"):
        assert "YOUR STEP" in command("mlmc-verify", "template", language)
    plume = "--release-height 20 --quantity concentration --box 10 30"
    two_distances = f"{SURFACE_LAYER} {plume} --distance 200,400"
    relative = f"run --json {two_distances} --relative-tolerance 0.1 --seed 1"
    study = f"levels --json {POWER_LAW} {plume} --distance 400 --levels 3 --particles 200 --seed 1"
    examples = "run --json --verbose --only reflection/gl --examples 2 --seed 1 --workers 1"
    port = "port --json --verbose --seed 1 --step-unit 1 --"
    printed = {
        "result": command("mlmc-ref", "run --json", scenario),
        "result-tolerance": command("mlmc-ref", relative),
        "levels": command("mlmc-ref", study),
        "exact": command("mlmc-verify", f"exact --json {two_distances} --tolerance 1e-3"),
        "exact-walk": command("mlmc-verify", "exact --json --diffusivity", walk),
        "particles": command(
            "mlmc-verify", "particles --json --well-mixed --diffusivity", walk, particles
        ),
        "examples": command("mlmc-verify", examples),
        "list": command("mlmc-verify", "run --list --json"),
        "port": command("mlmc-verify", port, sys.executable, "-c", PORT),
        "prairie-grass": command(
            "mlmc-verify", "prairie-grass --json --workers 1 --out", folder / "prairie-grass"
        ),
    }
    for name in ("result", "result-tolerance"):
        (folder / f"{name}.json").write_text(printed[name].replace(f"{folder}/", ""))
    reports = {name: json.loads(text) for name, text in printed.items()}
    assert reports["particles"]["passed"]
    return {name: shape_of(report) for name, report in reports.items()} | {
        "formats": {name: report["format"] for name, report in reports.items()},
        "checks": {check["name"]: "check" for check in reports["list"]["checks"]},
        "files": {path.name: "file" for path in (folder / "prairie-grass").iterdir()},
    }


def half_checkpoint(path):
    whole = mr.run(STACK, RECEPTOR, **CHECKPOINTED).particle_steps

    def halfway(done, expected):
        if done > 0.4 * whole:
            raise KeyboardInterrupt

    assert not mr.run(STACK, RECEPTOR, **CHECKPOINTED, checkpoint=path, progress=halfway).converged


def observe(folder):
    (folder / "table.csv").write_text(TABLE)
    (folder / "scenario.toml").write_text(SCENARIO)
    seen = {"interface": interface(), "python": python_calls(folder), "json": commands(folder)}
    for scratch in [*folder.glob("scratch*"), *(folder / "prairie-grass").iterdir()]:
        scratch.unlink()
    (folder / "prairie-grass").rmdir()
    return seen


if __name__ == "__main__":
    target = Path(sys.argv[1])
    half_checkpoint(target / "checkpoint-half.json")
    seen = observe(target) | {"fixed": fixed_plans()}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in seen.items())
    (target / "seen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
