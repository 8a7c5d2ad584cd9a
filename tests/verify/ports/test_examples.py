"""The example ports pass, and mistakes planted in copies of the C port are rightly named."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from mlmc_verify.ports.equation.analysis import PARTS

EXAMPLES = Path(__file__).parents[3] / "examples"


def built(folder, compiler, source, *flags):
    if not shutil.which(compiler):
        stop = pytest.fail if os.environ.get("MLMC_REQUIRE_COMPILERS") else pytest.skip
        stop(f"there is no {compiler} to build {source.name} with")
    subprocess.run([compiler, "-O0", source, "-o", "port", "-lm", *flags], cwd=folder, check=True)
    return folder / "port"


def altered(folder, *edits, flags=(), source="port.c"):
    text = (EXAMPLES / source).read_text()
    for right, wrong in zip(edits[::2], edits[1::2], strict=True):
        assert text.count(right) == 1
        text = text.replace(right, wrong)
    (folder / "port.c").write_text(text)
    return built(folder, "cc", folder / "port.c", *flags)


def declaring(features):
    """The edits that make the C port declare only these."""
    return "#ifndef FEATURES", f'#define FEATURES "{features}"\n#ifndef FEATURES'


def failures(outcome):
    assert outcome.status == 1
    return [check for check in outcome.json["checks"] if check["verdict"] == "fail"]


@pytest.mark.parametrize(
    ("compiler", "source", "flags", "precision", "only", "least"),
    [
        (
            "cc",
            "port.c",
            (),
            "double",
            ("vector/", "generated/", "baoab-w/own", "gl-adaptive/own"),
            171,
        ),
        (
            "cc",
            "port.c",
            ("-DSINGLE",),
            "single",
            ("vector/", "generated/gl-p", "generator/gl"),
            148,
        ),
        ("gfortran", "port.f90", (), "double", ("vector/", "generated/gl", "limit/gl/own"), 59),
    ],
    ids=["c", "c-single", "fortran"],
)
def test_an_example_passes(verify, tmp_path, compiler, source, flags, precision, only, least):
    port = built(tmp_path, compiler, EXAMPLES / source, *flags)
    outcome = verify(f"port --json --seed 1 {' '.join(f'--only {text}' for text in only)} --", port)
    assert outcome.json["wrong"] == []
    assert (outcome.status, outcome.json["precision"]) == (0, precision)
    assert sum(check["verdict"] == "pass" for check in outcome.json["checks"]) >= least


MISTAKES = {
    "no-u-squared": ("(1 + u * u / (a.sigma * a.sigma)) * a.dvar", "a.dvar"),
    "gradient-in-cutoff": ("if (clamped != z) a.dvar = 0;", ""),
    "lid-not-reversed": ("p->x = p->x < 0 ?", "if (p->x > depth) p->u = -p->u; p->x = p->x < 0 ?"),
    "clamped": ("p->x < 0 ? -p->x : 2 * depth - p->x", "p->x < 0 ? 0 : depth"),
    "kick-first": ("relax(p, h, &n); kick(p, h);", "kick(p, h); relax(p, h, &n);"),
    "signs-ignored": ("*n = (Noise){p->sign * xi, UNFOLDED};", "*n = (Noise){xi, UNFOLDED};",
                      "p->sign * n->value", "n->value", "path[0].sign * normal()", "normal()"),
    "late-weight": ("        i++;\n", "i++; if (scheme != SE) w = exp(-h / air(fine.x).tau);\n"),
    "unnormalised": (" / sqrt(w * w + 1)", ""),
    "adaptive-shared-tau": ("now = next;", "now = next; real tau = span[0].tau;",
                            "exp(-dt / s->tau) * s->sum + sqrt(renewed(dt, s->tau))",
                            "exp(-dt / tau) * s->sum + sqrt(renewed(dt, tau) * tau / s->tau)"),
}  # fmt: skip
WRONG_PARTS = {
    "no-u-squared": ["drift-u2"],
    "gradient-in-cutoff": ["drift", "drift-u2"],
    "lid-not-reversed": ["lid"],
    "clamped": ["ground", "lid"],
}


@pytest.mark.parametrize(
    ("fault", "precision"),
    [(fault, "SINGLE" if fault == "late-weight" else "DOUBLE") for fault in MISTAKES],
)
@pytest.mark.slow
def test_a_planted_mistake_is_named_and_no_other(verify, tmp_path, fault, precision):
    features = declaring("gl pair adaptive turbulence reflect neutral")
    port = altered(tmp_path, *MISTAKES[fault], *features, flags=[f"-D{precision}"])
    outcome = verify("port --json --only vector/ --", port)
    named = {f["diagnosis"] for f in failures(outcome)}
    assert outcome.json["wrong"] == WRONG_PARTS.get(fault, [])
    (diagnosis,) = named - {None}
    assert diagnosis.endswith(f"({fault})")
    assert "; or " not in diagnosis


PROCESS_MISTAKES = [
    ("se", "density", "+ thinning(a, p->x) - p->u", "- p->u"),
    ("gl", "settling", "p->u = -p->u;", "p->u = -p->u - 2 * settling;"),
    ("baoab-w", "settling", "(1 + falling)", "(1 + 0 * falling)"),
    ("baoab", "deposition", "= request.deposition_height;", "= 30;"),
    ("gl", "decay", "log(R(2)) / R(request", "1 / R(request"),
]


@pytest.mark.parametrize(("scheme", "word", "right", "wrong"), PROCESS_MISTAKES)
@pytest.mark.slow
def test_a_mistake_in_a_process_is_named_by_it_alone(verify, tmp_path, scheme, word, right, wrong):
    port = altered(tmp_path, right, wrong, *declaring(f"{scheme} {word} decay"))
    outcome = verify("port --json --seed 1 --only vector/ --", port)
    assert outcome.json["wrong"] == [word]
    assert all(word in f["name"] and f["diagnosis"] for f in failures(outcome))


def test_a_variant_has_its_processes_judged_by_their_terms(verify, tmp_path):
    port = altered(tmp_path, *PROCESS_MISTAKES[-1][2:], *declaring("gl homogeneous decay"))
    outcome = verify("port --json --variant reflect-last --only vector/ --only decay --", port)
    assert [failure["name"] for failure in failures(outcome)] == ["decay/gl"]


def test_a_port_is_sent_only_the_processes_that_it_declares(verify, tmp_path):
    refusal = "read_word(name);", 'read_word(name); require(IS(name, "decay"), "");'
    port = altered(tmp_path, *refusal, *declaring("gl table decay"))
    (table := tmp_path / "air.csv").write_text("z,sigma_w,tau,density\n0,1,50,1.2\n90,1,60,1.1\n")
    words = f"port --only vector/ --only generated/gl-proc --half-life 99 --profile {table}"
    assert verify(f"{words} --column density=none --", port).status == 0
    outcome = verify(f"{words} --settling-velocity 0.01 --", port)
    assert outcome.status == 2
    assert "has density and settling, which the port does not declare" in outcome.stderr


def test_a_uniform_generator_is_named_and_the_failure_repeats(verify, tmp_path):
    normal = "radius * cos(R(6.283185307179586) * uniform())"
    port = altered(tmp_path, normal, "2 * uniform() - 1", *declaring("se gl random"))
    (failure,) = failures(verify("port --json --only generator/gl --", port))
    assert "variance 1/3" in failure["diagnosis"]
    assert (
        failures(verify("port --json", *shlex.split(failure["repeat"])[2:]))[0]["measured"]
        == (failure["measured"])
    )


def test_too_few_digits_are_named(verify, tmp_path):
    port = altered(tmp_path, "? 9 : 17;", "? 9 : 6;", *declaring("gl"))
    assert "print 17" in failures(verify("port --json --only vector/ --", port))[0]["diagnosis"]


@pytest.mark.slow
def test_a_sound_variant_is_named_and_can_be_accepted(verify, tmp_path):
    port = altered(
        tmp_path, "exp(-h / air(fine.x).tau)", "exp(-h / air(coarse.x).tau)", *declaring("gl pair")
    )
    words = "port --json --seed 1 --only vector/ --only generated/gl-pair"
    assert "--variant coarse-weight" in failures(verify(f"{words} --", port))[0]["diagnosis"]
    assert verify(f"{words} --variant coarse-weight --", port).status == 0


def test_a_lid_that_keeps_the_sign_fails_with_the_fewest_features(verify, tmp_path):
    keep = "p->x = p->x < 0 ?", "if (p->x > depth) p->sign = -p->sign; p->x = p->x < 0 ?"
    port = altered(tmp_path, *keep, *declaring("baoab pair neutral"))
    (failure,) = failures(verify("port --json --only vector/ --", port))
    assert failure["name"] == "vector/baoab-pair-lid-sign"


def test_a_turbulence_routine_is_checked_alone(verify, tmp_path):
    alone = declaring("turbulence hanna-unstable")
    outcome = verify("port --flexpart --", altered(tmp_path, *alone))
    assert outcome.status == 0
    assert "Only the turbulence routine was checked" in outcome.stdout
    assert outcome.stdout.count("Skipped") == 1

    port = altered(tmp_path, *alone, "R(0.55) + R(0.38)", "R(0.55) - R(0.38)")
    outcome = verify("port --json --", port)
    assert failures(outcome)[0]["name"] == "vector/profile-hanna-unstable-calm"
    assert outcome.json["wrong"] == ["tau"]


@pytest.mark.slow
def test_a_new_mistake_in_a_few_metres_is_named_by_its_term(verify, tmp_path):
    edit = "if (clamped != z)", "if (z > 700 && z < 706) a.tau *= 2; if (clamped != z)"
    port, plot = altered(tmp_path, *edit, *declaring("gl")), tmp_path / "terms.png"
    outcome = verify("port --json --seed 1 --only generated/gl-path --plot", plot, "--", port)
    assert outcome.json["wrong"] == ["tau"]
    assert "τ is 2.00 times too long from 70" in failures(outcome)[0]["diagnosis"]
    assert plot.stat().st_size > 10_000


def test_a_failure_is_shown_whole_and_its_request_can_be_pasted(verify, tmp_path):
    late = "last, p.x,", "last, p.x + (time > (coupled ? 30 : 510) && !which && steps > 1),"
    port = altered(tmp_path, " / sqrt(w * w + 1)", "", *late, *declaring("baoab pair"))
    outcome = verify(
        "port --json --only vector/baoab-path --only vector/baoab-pair-ground --", port
    )
    single, pair = failures(outcome)[:2]
    assert pair["detail"].startswith("velocity after coarse step 1 ")
    assert "right throughout: time, velocity" in single["detail"]
    assert single["detail"].count("after kick(12.5)") == 2
    request = single["detail"].partition("to paste into the port:")[2]
    reply = subprocess.run([port], input=request, capture_output=True, text=True, check=True)
    height = float(reply.stdout.splitlines()[21].split()[2])
    assert f"height after step 21 is {height:.12g}" in single["detail"]


def test_a_port_that_keeps_state_is_told_so_and_its_failure_repeats(verify, tmp_path):
    stale = "depth = request.depth;", "if (!depth) depth = request.depth;"
    outcome = verify("port --json --only vector/gl-step --", altered(tmp_path, *stale))
    failure = failures(outcome)[0]
    assert "keeps state" in failure["diagnosis"]
    assert outcome.json["wrong"] == []
    assert verify("port", *shlex.split(failure["repeat"])[2:]).status == 1


@pytest.mark.slow
def test_the_operational_example_passes(verify, tmp_path):
    # The vectors in the next test cover its other profiles, at a tenth of the cost.
    port = altered(
        tmp_path,
        "hanna-neutral hanna-stable hanna-unstable",
        "hanna-stable",
        flags=["-O2"],
        source="operational.c",
    )
    words = "port --flexpart --time-step 20 --duration 20 --profile hanna-stable --seed 1"
    only = (f"--only={word}/own" for word in (*PARTS[:8], "long-step", "weak-order", "bias"))
    outcome = verify(words, *only, "--", port)
    assert outcome.status == 0, outcome.stdout
    assert "observed order" in outcome.stdout
    assert "with steps of 20 s the mean height" in outcome.prose


def test_the_operational_example_has_our_profiles_with_a_cutoff_too(verify, tmp_path):
    port = built(tmp_path, "cc", EXAMPLES / "operational.c")
    assert verify("port --only vector/profile --only generated/turbulence --", port).status == 0
