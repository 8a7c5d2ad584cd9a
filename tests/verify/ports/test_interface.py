"""Ports that misbehave, and implementations in Python."""

import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest

import mlmc_ref as mr
from mlmc_verify import check_port
from mlmc_verify.ports.interface.python_port import PythonPort
from mlmc_verify.ports.suite import PortSuite

HELLO = "input(); print('mlmc-port 1 double gl', flush=True)\n"
SKIP_ALL = """
while (words := input().split())[0] != 'quit':
    for _ in range(int(words[1]) + 3): input()
    print('# a comment\\nskip', flush=True)
"""


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (
            "import sys; sys.exit('no licence')",
            "status 1 during the greeting\nEnd of its standard error:\nno licence",
        ),
        (HELLO + "import os; os.abort()", "crashed"),
        (HELLO + "import time; time.sleep(600)", "within 3 s"),
        (HELLO + "while True: print('1.0 ' * 1000)", "flooded"),
        (HELLO + "input(); print('hello there\\nend', flush=True); input()", "other than numbers"),
        (HELLO + "input(); print('1 2 3\\nend', flush=True); input()", "rows have 4"),
        ("print('Welcome!', flush=True); input(); input()", "answered the greeting"),
        ("print('mlmc-port 2 double gl', flush=True); input(); input()", "version '2'"),
        ("print('mlmc-port 1 double boab', flush=True); input(); input()", "did you mean 'baoab'"),
    ],
    ids=range(9),
)
def test_a_broken_port_exits_2(verify, tmp_path, program, message):
    outcome = verify(
        "port --timeout 3 --junit", tmp_path / "r.xml", "--", sys.executable, "-c", program
    )
    assert outcome.status == 2
    assert message in outcome.stderr
    assert ElementTree.parse(tmp_path / "r.xml").find(".//error") is not None


def test_a_missing_program_exits_2(verify):
    assert "cannot start" in verify("port -- ./no-such-port").stderr


@pytest.mark.parametrize("hello", [HELLO, HELLO.replace(" gl", "")])
def test_a_port_that_skips_everything_does_not_pass(verify, hello):
    outcome = verify("port --", sys.executable, "-c", hello + SKIP_ALL)
    assert outcome.status == 1
    assert "FAIL: 0 passed, 1 failed" in outcome.stdout


class Model:
    """GL in the neutral profile, written as a user might."""

    lid_flip = -1

    def turbulence(self, p, z):
        held = np.clip(z, p.cutoff, p.depth - p.cutoff)
        sigma = 1.3 * p.friction_velocity * (1 - held / p.depth) ** 0.75
        return sigma, 0.5 * held / sigma, np.where(held == z, -1.5 * sigma**2 / (p.depth - held), 0)

    def step(self, p, x, u, h, noise):
        sigma, tau, gradient = self.turbulence(p, x)
        u = np.exp(-h / tau) * u + sigma * np.sqrt(1 - np.exp(-2 * h / tau)) * noise
        u = u + h * (1 + (u / sigma) ** 2) * gradient / 2
        x, flips = x + u * h, np.ones_like(x)
        while ((x < 0) | (x > p.depth)).any():
            u = u * np.where(x < 0, -1, np.where(x > p.depth, self.lid_flip, 1))
            flips = np.where((x < 0) | (x > p.depth), -flips, flips)
            x = np.where(x > p.depth, 2 * p.depth - x, abs(x))
        return x, u, flips

    def gl(self, *arguments):
        return self.step(*arguments)[:2]

    def pair(self, scheme, p, x, u, h, noise):
        fine, coarse, sign, coarse_sign = [(x, u)], [(x, u)], 1, 1
        for two in noise.reshape(-1, 2, x.size):
            weight, shared = np.exp(-h / self.turbulence(p, fine[-1][0])[1]), 0
            for normal in two:
                shared = weight * shared + sign * normal
                *state, flips = self.step(p, *fine[-1], h, normal)
                fine.append(state)
                sign = sign * flips
            *state, flips = self.step(
                p, *coarse[-1], 2 * h, coarse_sign * shared / np.hypot(weight, 1)
            )
            coarse.append(state)
            coarse_sign = coarse_sign * flips
        return fine[1:], coarse[1:]

    def normals(self, count, seed):
        return np.random.default_rng(seed).standard_normal(count)


class LeakyLid(Model):
    lid_flip = 1
    pair = normals = None


def not_passed(findings):
    return {
        finding.name: finding for finding in findings if finding.verdict not in ("pass", "skip")
    }


def test_a_right_python_port_passes_also_in_its_own_scenario():
    findings = check_port(Model(), scenario=mr.Scenario(mr.NeutralProfile(depth=400), (0, 30)))
    assert not_passed(findings) == {}
    assert sum(finding.verdict == "pass" for finding in findings) > 25


def test_a_mistake_is_named_and_shrunk_and_known_failures_are_strict():
    failed = not_passed(check_port(LeakyLid()))
    assert "velocity is not reversed at the lid" in failed["vector/gl-step-lid"].diagnosis
    assert failed["vector/gl-step-lid"].detail.startswith("velocity after step 1 is")
    assert "steps 1," in failed["generated/gl-path"].detail

    listed = not_passed(check_port(LeakyLid(), known_failures=[*failed, "vector/gl-step"]))
    assert "passes now" in listed.pop("vector/gl-step").detail
    assert {finding.verdict for finding in listed.values()} == {"known failure"}


def test_a_python_port_of_baoab_w_with_decay_is_checked():
    class Scaled:
        processes = ("decay",)

        def baoab_w(self, p, x, u, h, noise):
            def scaled_move(x, w):
                sigma, _, gradient = Model().turbulence(p, x)
                x = (x + w * h / 2 * (sigma + gradient * w * h / 8)) % (2 * p.depth)
                return np.minimum(x, 2 * p.depth - x), np.where(x > p.depth, -w, w)

            sigma, _, gradient = Model().turbulence(p, x)
            x, w = scaled_move(x, (u + gradient * h / 4) / sigma)
            kept = np.exp(-h / Model().turbulence(p, x)[1])
            x, w = scaled_move(x, kept * w + np.sqrt(1 - kept**2) * noise)
            sigma, _, gradient = Model().turbulence(p, x)
            return x, w * sigma + gradient * h / 4, 0.5 ** (h / p.half_life)

    findings = PortSuite(PythonPort(Scaled()), 0, None, None).run(["vector/", "w-processes"])
    assert not_passed(findings) == {}
    passed = {finding.name for finding in findings if finding.verdict == "pass"}
    assert passed > {"vector/baoab-w-path", "vector/baoab-w-decay", "generated/baoab-w-processes"}


def test_a_python_port_may_name_one_profile_or_process_without_a_list():
    class Single(Model):
        profiles, processes = "homogeneous", "decay"

    assert PythonPort(Single()).features >= {"homogeneous", "decay"}


def test_an_adaptive_python_port_is_checked():
    class Borrowed:
        def gl(self, p, x, u, h, noise):
            return Model().gl(p, x, u, h, noise)

        def adaptive(self, scheme, p, x, u, noise, coupled, steps, duration, adaptive_height):
            reference, time = Model().turbulence(p, adaptive_height)[1], 0.0
            for normal in noise:
                h = duration / steps * min(1, Model().turbulence(p, x)[1] / reference)
                last = time + 1.001 * h > duration
                x, u = self.gl(p, x, u, duration - time if last else h, normal)
                time = duration if last else time + h
                yield 0, time, x, u
                if last:
                    return

    findings = PortSuite(PythonPort(Borrowed()), 0, None, None).run(["gl-adaptive-path"])
    assert [finding.verdict for finding in findings] == ["pass"] * 4


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT], ids=["term", "ctrl-c"])
def test_ending_the_run_ends_the_port(tmp_path, ending):
    note = tmp_path / "pid"
    hang = f"import os, time; input(); open({str(note)!r}, 'w').write(str(os.getpid()))"
    port = [sys.executable, "-c", f"{HELLO}{hang}; time.sleep(60)"]
    # A shell starts background jobs with Ctrl-C ignored.
    start = "from signal import *; signal(SIGINT, default_int_handler); import mlmc_verify.cli as c"
    run = subprocess.Popen([sys.executable, "-c", f"{start}; c.main()", "port", "--", *port])
    while run.poll() is None and not (note.exists() and note.read_text()):
        time.sleep(0.05)
    run.send_signal(ending)
    assert run.wait(30) == 1
    with pytest.raises(ProcessLookupError):
        os.kill(int(note.read_text()), 0)


WALK = """
import sys, numpy as np
input(); print('mlmc-port 1 double displacement table', flush=True)
while (words := input().split())[0] != 'quit':
    input()
    depth, _, *rows = map(float, input().split())
    z, sigma, tau = np.reshape(rows, (-1, 3)).T
    settings = input().split()
    steps, random = int(settings[2]), np.random.default_rng(int(settings[7]))
    h = float(settings[3]) / steps
    x = np.array([float(input().split()[0]) for _ in range(int(words[1]))])
    for _ in range(steps):
        k, above = (np.interp(y, z, sigma**2 * tau) for y in (x, x + 1e-6))
        x = x + DRIFT * (above - k) * 1e6 * h + np.sqrt(2 * k * h) * random.normal(size=x.size)
        x = depth - abs(depth - abs(x))
    print(*(f'0 {settings[3]} {y} 0' for y in x.tolist()), 'end', sep='\\n', flush=True)
"""


@pytest.mark.slow
def test_a_table_of_diffusivity_is_the_scenario_for_the_bias(verify, tmp_path):
    (table := tmp_path / "k.csv").write_text("z (m),K (m2/s)\n0,0.1\n40,0.5\n")
    biases = []
    for drift in "10":
        words = "port --json --seed 1 --only bias/ --time-step 0.25 --duration 50 --diffusivity"
        outcome = verify(words, table, "--", sys.executable, "-c", WALK.replace("DRIFT", drift))
        biases.append(outcome.json["checks"][0])
    # Without its drift of 0.01 m/s, the plume ends 0.5 m too low.
    for found, expected in zip(biases, (0, -0.5), strict=True):
        assert abs(found["measured"] - expected) < 4.5 * found["uncertainty"]

    table.write_text("z,K\n0,0\n40,0.5\n")
    assert (
        "K read as tau: tau must be positive"
        in verify("port --diffusivity", table, "--", "true").stderr
    )


def test_an_own_scheme_that_skips_does_not_pass(verify):
    program = HELLO.replace(" gl", " own") + SKIP_ALL
    assert verify("port --", sys.executable, "-c", program).status == 1


def test_flexpart_conventions_differ_from_a_cutoff_only_near_the_walls():
    height = np.array([0, 0.5, 1, 20, 990])
    without, usual = (mr.HannaUnstableProfile(cutoff=c).turbulence(height) for c in (0, 0.25))
    assert np.isfinite(without).all()
    assert np.array(without)[:, 2:] == pytest.approx(np.array(usual)[:, 2:], rel=1e-12)
    assert without.sigma_gradient[1] < usual.sigma_gradient[1]
