"""The example ports pass, and mistakes planted in copies of the C port are rightly named."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def built(folder, compiler, source, *flags):
    if not shutil.which(compiler):
        stop = pytest.fail if os.environ.get("MLMC_REQUIRE_COMPILERS") else pytest.skip
        stop(f"there is no {compiler} to build {source.name} with")
    subprocess.run([compiler, "-O2", source, "-o", "port", "-lm", *flags], cwd=folder, check=True)
    return folder / "port"


def altered(folder, *edits, flags=()):
    text = (EXAMPLES / "port.c").read_text()
    for right, wrong in zip(edits[::2], edits[1::2], strict=True):
        assert text.count(right) == 1
        text = text.replace(right, wrong)
    (folder / "port.c").write_text(text)
    return built(folder, "cc", folder / "port.c", *flags)


def failures(outcome):
    assert outcome.status == 1
    return [check for check in outcome.json["checks"] if check["verdict"] == "fail"]


@pytest.mark.parametrize(
    ("compiler", "source", "flags", "precision", "least"),
    [
        ("cc", "port.c", (), "double", 129),
        ("cc", "port.c", ("-DSINGLE",), "single", 129),
        ("gfortran", "port.f90", (), "double", 91),
    ],
    ids=["c", "c-single", "fortran"],
)
def test_an_example_passes(verify, tmp_path, compiler, source, flags, precision, least):
    outcome = verify(
        "port --json --seed 1 --", built(tmp_path, compiler, EXAMPLES / source, *flags)
    )
    assert (outcome.status, outcome.json["precision"]) == (0, precision)
    assert sum(check["verdict"] == "pass" for check in outcome.json["checks"]) >= least


MISTAKES = {
    "no-u-squared": ("(1 + u * u / (a.sigma * a.sigma)) * a.dvar", "a.dvar"),
    "gradient-doubled": ("* a.dvar / 2", "* a.dvar"),
    "gradient-in-cutoff": ("if (clamped != z) a.dvar = 0;", ""),
    "lid-not-reversed": ("p->x = p->x < 0 ?", "if (p->x > depth) p->u = -p->u; p->x = p->x < 0 ?"),
    "clamped": ("p->x < 0 ? -p->x : 2 * depth - p->x", "p->x < 0 ? 0 : depth"),
    "reflected-once": ("while (p->x < 0 ||", "if (p->x < 0 ||"),
    "kick-first": ("relax(p, h, &n); kick(p, h);", "kick(p, h); relax(p, h, &n);"),
    "signs-ignored": ("*n = (Noise){p->sign * xi, UNFOLDED};", "*n = (Noise){xi, UNFOLDED};",
                      "p->sign * n->value", "n->value", "path[0].sign * normal()", "normal()"),
    "late-weight": ("        i++;\n", "i++; if (scheme != SE) w = exp(-h / air(fine.x).tau);\n"),
    "unnormalised": (" / sqrt(w * w + 1)", ""),
    "adaptive-shared-tau": ("now = next;", "now = next; real tau = span[0].tau;",
                            "exp(-dt / s->tau) * s->sum + sqrt(renewed(dt, s->tau))",
                            "exp(-dt / tau) * s->sum + sqrt(renewed(dt, tau) * tau / s->tau)"),
}  # fmt: skip


@pytest.mark.parametrize(
    ("fault", "precision"),
    [*((fault, "DOUBLE") for fault in MISTAKES), ("late-weight", "SINGLE"), ("clamped", "SINGLE")],
)
def test_a_planted_mistake_is_named_and_no_other(verify, tmp_path, fault, precision):
    port = altered(tmp_path, *MISTAKES[fault], flags=[f"-D{precision}"])
    named = {f["diagnosis"] for f in failures(verify("port --json --only vector/ --", port))}
    (diagnosis,) = named - {None}
    assert diagnosis.endswith(f"({fault})")
    assert "; or " not in diagnosis


def test_a_uniform_generator_is_named_and_the_failure_repeats(verify, tmp_path):
    normal = "radius * cos(R(6.283185307179586) * uniform())"
    port = altered(tmp_path, normal, "2 * uniform() - 1")
    (failure,) = failures(verify("port --json --only generator/gl --", port))
    assert "variance 1/3" in failure["diagnosis"]
    assert (
        failures(verify("port --json", *shlex.split(failure["repeat"])[2:]))[0]["measured"]
        == (failure["measured"])
    )


def test_too_few_digits_are_named(verify, tmp_path):
    port = altered(tmp_path, '"%d %.17g %.17g %.17g', '"%d %g %g %g')
    assert "print 17" in failures(verify("port --json --only vector/ --", port))[0]["diagnosis"]


def test_a_sound_variant_is_named_and_can_be_accepted(verify, tmp_path):
    port = altered(tmp_path, "exp(-h / air(fine.x).tau)", "exp(-h / air(coarse.x).tau)")
    words = "port --json --seed 1 --only vector/ --only generated/gl-pair"
    assert "--variant coarse-weight" in failures(verify(f"{words} --", port))[0]["diagnosis"]
    assert verify(f"{words} --variant coarse-weight --", port).status == 0
