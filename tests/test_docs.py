"""The documentation's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.M)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def scratch_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pages_with("sh")
def test_commands(page, ref, verify):
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        outcome = {"mlmc-ref": ref, "mlmc-verify": verify}[program]("", *words)
        assert outcome.status == 0, f"{line}\n{outcome.stderr}"


@pages_with("python")
def test_python(page):
    code = "\n".join(blocks(page, "python"))
    Path("test_page.py").write_text(code, "utf-8")
    runner = ["-m", "pytest"] * ("port_tests(" in code)
    done = subprocess.run([sys.executable, *runner, "test_page.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pages_with("toml")
def test_scenarios_in_the_text(page, ref):
    for text in blocks(page, "toml"):
        Path("s.toml").write_text(text, "utf-8")
        assert ref("run s.toml --steps 200 --particles 50").status == 0


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_example_scenarios_agree_with_the_deterministic_solution(name, ref, verify):
    words = f"examples/{name} --json" + " --quantity mean" * (name != "accident.toml")
    result = ref(f"run {words} --seed 1 --tolerance 2").json
    truth = verify(f"exact {words} --tolerance 0.05").json
    noise = 4.5 * np.array(result["standard_error"])  # a false alarm in 150,000
    allowed = result["bias_estimate"] + noise + truth["error_estimate"]
    assert (abs(np.subtract(result["estimate"], truth["estimate"])) <= allowed).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
