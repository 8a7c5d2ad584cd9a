"""A user's program, written against 0.2.0. It uses what that release added to 0.1.0.

    python program_0_2.py FOLDER

writes the files that the tests open, and what it saw. Do not adapt it to a later release.
"""

import json
import sys
from pathlib import Path

import numpy as np
from program import Model, command, interface, plain, shape_of

import mlmc_ref as mr
import mlmc_verify as mv

PROCESSES = {
    "density_scale_height": 900,
    "settling_velocity": 0.03,
    "deposition_velocity": 0.02,
    "deposition_height": 20,
    "half_life": 700,
}
FALLOUT = mr.Scenario(mr.HannaStableProfile(depth=200, cutoff=0), 30, 0.1, 300, **PROCESSES)
CHECKPOINTED = {"integrator": "baoab-w", "tolerance": 0.002, "seed": 7}
TABLE = "z,sw,timescale,density\n" + "".join(
    f"{100 + 20 * row},{0.6 - row / 50:.2f},{40 + 5 * row},{1.2 - row / 400:.4f}\n"
    for row in range(14)
)
SCENARIO = """format = "mlmc-ref-scenario/1"
profile = "table.csv"
column = { sigma_w = "sw", tau = "timescale" }
ground = 100
missing = [-999]
flexpart = false
duration = 300
settling_velocity = 0.02
deposition_velocity = 0.01
deposition_height = 15
half_life = 2000
bins = 4
exposure = true
integrator = "baoab-w"
steps = 10
particles = [1000, 300, 100]
seed = 3
"""
PORT = """
import sys
words = (word for line in sys.stdin for word in line.split())
for request in words:
    rows = int(next(words))
    if request == "mlmc-port":
        print("mlmc-port 1 double turbulence homogeneous", flush=True)
    elif request == "turbulence":
        name, count, depth, cutoff, sigma, tau, *heights = (next(words) for _ in range(6 + rows))
        print(f"{sigma} {2 * float(tau)} 0\\n" * rows + "end", flush=True)
"""


class OwnModel:
    profiles, own = Model.profiles, Model.gl


def fixed_plans():
    """All whose digits are promised."""
    rows = {"height": [0, 90, 200], "sigma": [0.5, 0.6, 0.3], "tau": [40, 60, 90]}
    scenarios = [
        FALLOUT,
        mr.Scenario(mr.TableProfile(**rows, density=[1.2, 1.1, 0.8]), (10, 40), "equilibrium", 300),
        mr.Scenario(mr.HannaUnstableProfile(cutoff=0), 20, 0.0, 300, settling_velocity=-0.05),
    ]
    quantities = [
        mr.Airborne(),
        mr.Deposited(),
        mr.Box(0, 40, exposure=True),
        mr.Field(4, exposure=True),
        mr.Field(3),
    ]
    methods = [
        {"integrator": "baoab-w", "particles": (900, 300, 100)},
        {"integrator": "baoab-w", "estimator": "mlqmc", "particles": (256, 64, 32)},
        {"integrator": "se", "estimator": "mc", "particles": 600},
        {"integrator": "gl", "adaptive_height": 40, "particles": (300, 100, 50)},
    ]
    return {
        f"run {n}": plain(
            mr.run(scenarios[n % 3], quantities[n % 5], steps=20, seed=n, **methods[n % 4])
        )
        for n in range(16)
    }


def python_calls(folder):
    """All that must keep working, though its digits may change."""
    reading = {"time": None, "ground": 100, "missing": [-999], "sheet": None}
    table = mr.read_profile(folder / "table.csv", column={"sigma_w": 2, "tau": 3}, **reading)
    findings = mv.check_port(OwnModel(), time_step=50, flexpart=True)
    assert findings.wrong == [] and all(finding.acceptable for finding in findings)
    truth = mv.exact(FALLOUT, mr.Deposited(), 1e-3)
    answers = {"read": dict(table.read), "exact": plain(truth), "terms": plain(findings.equation)}
    return shape_of(answers) | {"checks": dict.fromkeys((f.name for f in findings), "check")}


def commands(folder):
    """What each command prints as JSON. The result is stored too."""
    files = [folder / f"scratch-{step}.csv" for step in (4, 2, 1)]
    for count, file in zip((3000, 4000, 5000), files, strict=True):
        heights = (np.arange(count) + 0.5) / count * 1000
        file.write_text("height,mass\n" + "".join(f"{z},0.5\n" for z in heights))
    command("mlmc-ref", "run", folder / "scenario.toml", "--out", folder / "result.csv")
    command("mlmc-verify", "vectors --out", folder / "vectors")
    mixed = "particles --json --well-mixed --half-life 1000 --duration 1000"
    printed = {
        "result": command("mlmc-ref", "run --json", folder / "scenario.toml"),
        "masses": command("mlmc-verify", mixed, "--released", 3000, files[0]),
        "series": command(
            "mlmc-verify", "particles --json --well-mixed --time-steps 4,2,1", *files
        ),
        "port": command("mlmc-verify", "port --json --seed 1 --", sys.executable, "-c", PORT),
    }
    assert json.loads(printed["masses"])["passed"] and json.loads(printed["port"])["wrong"] == [
        "tau"
    ]
    (folder / "result.json").write_text(printed["result"].replace(f"{folder}/", ""))
    return {name: shape_of(json.loads(text)) for name, text in printed.items()}


def half_checkpoint(path):
    whole = mr.run(FALLOUT, mr.Deposited(), **CHECKPOINTED).particle_steps

    def halfway(done, expected):
        if done > 0.4 * whole:
            raise KeyboardInterrupt

    stopped = mr.run(FALLOUT, mr.Deposited(), **CHECKPOINTED, checkpoint=path, progress=halfway)
    assert not stopped.converged


def observe(folder):
    (folder / "table.csv").write_text(TABLE)
    (folder / "scenario.toml").write_text(SCENARIO)
    seen = {"interface": interface(), "python": python_calls(folder), "json": commands(folder)}
    for scratch in folder.glob("scratch*"):
        scratch.unlink()
    return seen | {"fixed": fixed_plans()}


if __name__ == "__main__":
    target = Path(sys.argv[1])
    half_checkpoint(target / "checkpoint-half.json")
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in observe(target).items())
    (target / "seen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
