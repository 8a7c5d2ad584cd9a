"""A user's program, written against 0.1.0. It uses every public name, argument and command.

    python program.py FOLDER

writes the files that the tests open, and what it saw. Do not adapt it to a later release.
"""

import inspect
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import typer
from typer.testing import CliRunner

import mlmc_ref as mr
import mlmc_verify as mv
from mlmc_ref.cli.commands import app as ref_app
from mlmc_verify.cli import app as verify_app

APPS = {"mlmc-ref": ref_app, "mlmc-verify": verify_app}
ESTIMATORS = ("mc", "mlmc", "mlqmc")
CHECKPOINTED = {"quantity": mr.Box(0, 50), "tolerance": 0.006, "seed": 7}
TABLE = "height,sigma_w,dissipation\n0,0.5,0.004\n100,0.6,0.003\n300,0.3,0.0005\n"
SCENARIO = """format = "mlmc-ref-scenario/1"
profile = "table.csv"
c0 = 3
depth = 250
cutoff = 2
release-height = [10, 30]
release_velocity = "equilibrium"
duration = 400
bins = 5
smoothing = "mirrored"
smoothing-order = 6
integrator = "gl"
steps = 10
particles = [2000, 500, 200]
seed = 3
"""
PORT = "input(); print('mlmc-port 1 double', flush=True); input()"


class Model:
    profiles = ("homogeneous",)

    def gl(self, profile, x, u, h, noise):
        decay = np.exp(-h / profile.tau)
        u = decay * u + profile.sigma * np.sqrt(1 - decay**2) * noise
        x = (x + u * h) % (2 * profile.depth)
        above = x > profile.depth
        return np.where(above, 2 * profile.depth - x, x), np.where(above, -u, u)


def plain(value, skip=("seconds", "package_version", "scenario", "quantity", "density")):
    if is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in fields(value) if f.name not in skip}
    if isinstance(value, tuple | list | np.ndarray):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def fixed_plans():
    """All whose digits are promised."""
    shape = {"depth": 400, "cutoff": 8, "friction_velocity": 0.3}
    custom = mr.CustomProfile(
        sigma=lambda z: 0.5 - z / 2000,
        tau=lambda z: 30 + z / 5,
        sigma_gradient=lambda z: -1 / 2000,
        depth=500,
        cutoff=1,
    )
    mr.check_profile(profile=custom)
    profiles: list[mr.Profile] = [
        mr.NeutralProfile(**shape),
        mr.HannaNeutralProfile(**shape),
        mr.HannaStableProfile(**shape),
        mr.HannaUnstableProfile(**shape, convective_velocity=1, obukhov_length=-30),
        mr.HomogeneousProfile(depth=300, sigma=0.4, tau=60),
        mr.TableProfile(height=[0, 90, 300], sigma=[0.5, 0.6, 0.3], tau=[40, 60, 90], depth=280),
        custom,
    ]
    quantities = [
        mr.MeanHeight(),
        mr.Box(low=0, high=40),
        mr.Field(bins=4),
        mr.Box(20, 80, smoothing=mr.Smoothing(form="paper", order=6, width=15)),
        mr.Field(3, smoothing=mr.Smoothing("raw")),
        mr.FinalState(function=lambda z, u: z * u),
    ]
    methods = [
        {"estimator": "mc", "integrator": "se", "particles": 600},
        {"estimator": "mlmc", "integrator": "baoab", "particles": (900, 300, 100, 50)},
        {"estimator": "mlqmc", "integrator": "gl", "particles": (512, 128, 64)},
        {"integrator": "gl", "adaptive_height": 40, "particles": (300, 100, 50)},
        {"integrator": "se", "adaptive_height": 40, "particles": (300, 100)},
    ]
    seen = {}
    for n in range(15):
        release = ((20, 60), "equilibrium") if n % 2 else (50, 0.1)
        scenario = mr.Scenario(
            profile=profiles[n % 7],
            release_height=release[0],
            release_velocity=release[1],
            duration=300,
        )
        result = mr.run(scenario, quantities[n % 6], steps=20, seed=n, **methods[n % 5])
        seen[f"run {n}"] = plain(result) | {"edges": plain(result.edges)}
    seen["several batches"] = plain(mr.run(steps=4, particles=(40_000, 17_000), seed=1))
    seen["long Sobol"] = plain(mr.run(estimator="mlqmc", steps=200, particles=64, seed=1))

    ladder = {"integrator": "gl", "adaptive_height": None, "steps": None, "seed": 2}
    study = mr.levels(
        None, mr.Box(), **ladder, count=3, particles=400, workers=1, executor=None, progress=None
    )
    assert isinstance(study, mr.Study)
    seen["levels"] = plain(study) | {"rate": [study.beta.value, study.beta.standard_error]}
    f = mr.level_function(scenario=None, quantity=mr.Field(3), **ladder)
    seen["level_function"] = plain([f(0, 50), f(2, 50), f.steps, f.smoothing_width, f.seed])

    noise = np.cos(np.arange(80.0)).reshape(40, 2)
    options = {"integrator": "se", "frame": "unfolded", "start": ([3, 60], [-0.4, 0.1])}
    path = mr.trajectories(scenario=mr.Scenario(duration=40), noise=noise[:4], **options)
    assert isinstance(path, mr.Trajectories)
    pair = mr.coupled_trajectories(
        mr.Scenario(duration=40), noise, **options, adaptive_height=20, steps=4
    )
    seen["paths"] = plain([path, *pair])
    turbulence = mr.Turbulence(*profiles[3].turbulence(np.array([1.0, 20, 35, 200])))
    seen["turbulence"] = plain([turbulence.sigma, turbulence.tau, turbulence.sigma_gradient])
    return seen


def python_calls(folder):
    """All that must keep working, though its digits may change."""
    with ThreadPoolExecutor(1) as executor:
        result = mr.run(
            scenario=mr.Scenario(),
            quantity=mr.Field(4),
            tolerance=0.02,
            seed=1,
            max_seconds=600,
            max_work=1e9,
            workers=1,
            executor=executor,
            checkpoint=folder / "scratch-checkpoint.json",
            progress=lambda done, expected: None,
        )
    assert isinstance(result, mr.Result)
    assert mr.rerun(result=result, workers=1, executor=None) == result
    mr.save_result(result=result, path=folder / "scratch.json")
    assert mr.load_result(path=folder / "scratch.json", profile=None, quantity=None) == result
    mr.plot(subject=result, path=folder / "scratch.png")
    method = {"estimator": "mlmc", "integrator": "gl", "adaptive_height": None, "workers": 1}
    plan = mr.plan(scenario=None, quantity=mr.MeanHeight(), tolerance=3, seed=1, **method)
    assert isinstance(plan, mr.Plan)
    profile = mr.read_profile(path=folder / "table.csv", depth=250, cutoff=1, c0=3)
    truth = mv.exact(scenario=mr.Scenario(profile), quantity=mr.Box(0, 50), tolerance=1e-3)
    assert isinstance(truth, mv.Exact)
    assert truth.density.fraction_below(np.array([250.0])) > 0.999
    judging = {"seed": 1, "scenario": None, "variant": None, "known_failures": ()}
    findings = mv.check_port(implementation=Model(), **judging)
    assert all(isinstance(f, mv.Finding) and f.name and f.acceptable for f in findings)
    assert callable(mv.port_tests(implementation=Model(), **judging))
    assert issubclass(mr.InputError, ValueError) and mr.__version__
    answers = {"result": result, "plan": plan, "exact": truth, "findings": findings}
    return shape_of({name: plain(answer) for name, answer in answers.items()})


def command(program, words, *more):
    outcome = CliRunner().invoke(
        APPS[program], [*words.split(), *map(str, more)], catch_exceptions=False
    )
    return outcome.stdout


def commands(folder):
    """What each command prints as JSON. Those with a file name are stored too."""
    scenario, particles = folder / "scenario.toml", folder / "scratch-particles.csv"
    heights = (np.arange(2000) + 0.5) / 2
    particles.write_text("height\n" + "\n".join(map(str, heights)) + "\n")
    for suffix in ("csv", "nc"):
        command("mlmc-ref", "run", scenario, "--out", folder / f"result.{suffix}")
    study = "levels --quantity mean --levels 3 --particles 300 --seed 1"
    command("mlmc-ref", study, "--out", folder / "levels.csv")
    command("mlmc-verify", "vectors --out", folder / "vectors")
    checks = "run --only ou-law/gl --seed 1 --workers 1 --json --junit"
    port = (sys.executable, "-c", PORT)
    printed = {
        "result": command("mlmc-ref", "run --json", scenario),
        "result-tolerance": command("mlmc-ref", "run --json --box 0 50 --tolerance 0.02 --seed 1"),
        "levels": command("mlmc-ref", f"{study} --json"),
        "plan": command("mlmc-ref", "run --plan --json --tolerance 0.02 --seed 1"),
        "verify-run": command("mlmc-verify", checks, folder / "verify-junit.xml"),
        "verify-faults": command("mlmc-verify", "faults --json --workers 1 --fault unmirrored"),
        "verify-exact": command("mlmc-verify", "exact --json --box 0 50 --tolerance 1e-3"),
        "verify-particles": command("mlmc-verify", "particles --json --well-mixed", particles),
        "verify-port": command("mlmc-verify", "port --json --seed 1 --", *port),
    }
    for name, text in printed.items():
        if name != "verify-port":  # which holds the path of this Python
            (folder / f"{name}.json").write_text(text.replace(f"{folder}/", ""))
    return {name: shape_of(json.loads(text)) for name, text in printed.items()}


def shape_of(value, path=""):
    """Every key, at any depth, as in {".levels[].steps": "key"}."""
    if isinstance(value, dict):
        parts = [{f"{path}.{k}": "key"} | shape_of(v, f"{path}.{k}") for k, v in value.items()]
    else:
        parts = [shape_of(item, f"{path}[]") for item in value] if isinstance(value, list) else []
    return {key: kind for part in parts for key, kind in part.items()}


def interface():
    """Each public name's arguments, with their place or default, and each command's flags."""
    seen = {}
    for module in (mr, mv):
        for name in module.__all__:
            value, seen[name] = getattr(module, name), {}
            if inspect.isfunction(value) or is_dataclass(value):
                for place, p in enumerate(inspect.signature(value).parameters.values()):
                    simple = isinstance(p.default, str | int | float | tuple | None)
                    seen[name][p.name] = {"default": repr(p.default)} if simple else {}
                    if p.kind is not p.KEYWORD_ONLY:
                        seen[name][p.name]["place"] = place
    for program, app in APPS.items():
        for name, sub in typer.main.get_command(app).commands.items():
            flags = (flag for p in sub.params for flag in p.opts if flag.startswith("-"))
            seen[f"{program} {name}"] = dict.fromkeys(flags, "flag")
    return seen


def checkpoints(folder):
    for estimator in ESTIMATORS:
        options = CHECKPOINTED | {"estimator": estimator}
        whole = mr.run(**options, checkpoint=folder / f"checkpoint-{estimator}-finished.json")

        def halfway(done, expected, total=whole.particle_steps):
            if done > 0.4 * total:
                raise KeyboardInterrupt

        half = folder / f"checkpoint-{estimator}-half.json"
        assert not mr.run(**options, checkpoint=half, progress=halfway).converged
    fixed_plan_checkpoint(folder / "checkpoint-fixed-half.json", stop=True)


def fixed_plan_checkpoint(path, stop=False):
    def progress(done, expected):
        if stop:
            raise KeyboardInterrupt

    plan = {"steps": 4, "particles": (40_000, 2000, 500), "seed": 7}
    return mr.run(quantity=mr.Box(0, 50), **plan, checkpoint=path, progress=progress)


def observe(folder):
    (folder / "table.csv").write_text(TABLE)
    (folder / "scenario.toml").write_text(SCENARIO)
    seen = {"interface": interface(), "python": python_calls(folder), "json": commands(folder)}
    for scratch in folder.glob("scratch*"):
        scratch.unlink()
    return seen | {"fixed": fixed_plans()}


if __name__ == "__main__":
    target = Path(sys.argv[1])
    checkpoints(target)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in observe(target).items())
    (target / "seen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
