"""`mlmc-verify paper`: its verdicts, and every section at a small fraction of its size."""

import csv
from dataclasses import replace

import pytest

from mlmc_verify.paper.exhibits import Measured, about
from mlmc_verify.paper.lab import Lab


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ((13, 1), "reproduced"),
        ((13, 3), "inconclusive"),
        ((30, 2), "not reproduced"),
        ((22, 2), "inconclusive"),
    ],
)
def test_verdicts(ours, verdict):
    claim = about("", 13, Measured(*ours))
    assert claim.verdict == verdict
    assert replace(claim, looser=True).verdict != "not reproduced"


@pytest.mark.parametrize("mode", ["", "--full"])
def test_every_section_is_written(verify, tmp_path, monkeypatch, mode):
    samples, run = Lab.samples, Lab.run

    def few(self, scheme, ladder, count, **options):
        count = 512 // (8 if self.full else 1)
        short = samples(self, scheme, [min(steps, 640) for steps in ladder[:1]], count, **options)
        return [replace(short[0], steps=steps) for steps in ladder]

    def loose(self, scenario, quantity, estimator, scheme, tolerance):
        result = run(self, scenario, quantity, estimator, scheme, 20 if tolerance > 0.03 else 0.05)
        return replace(result, method=replace(result.method, tolerance=tolerance))

    monkeypatch.setattr(Lab, "samples", few)
    monkeypatch.setattr(Lab, "run", loose)
    assert verify(f"paper --workers 1 --seed 1 {mode} --out", tmp_path).status == 0

    lines = (tmp_path / "claims.csv").read_text(encoding="utf-8").splitlines()
    verdicts = {row["claim"]: row["verdict"] for row in csv.DictReader(lines[4:])}
    assert verdicts["Mean height (m)"] == "reproduced"
    assert verdicts["Smoothing error in any box: here, the lowest 50 m"] == "not reproduced"
    page, pictures = (
        (tmp_path / "report.html").read_text(encoding="utf-8"),
        list(tmp_path.glob("*.png")),
    )
    assert page.count("data:image/png") == len(pictures) == 11
    assert ("Looser than the paper" in page) == (not mode)
    assert all(p.with_suffix(".csv").exists() and p.with_suffix(".pdf").exists() for p in pictures)
