"""The report on a port."""

from mlmc_ref.cli import Screen
from mlmc_verify.core.findings import Finding
from mlmc_verify.ports.findings import PortFinding, with_detail
from mlmc_verify.ports.report import show_report
from mlmc_verify.ports.suite import PortFindings


def test_a_port_that_fails_everywhere_still_fits_one_screen(capsys):
    findings = PortFindings(
        PortFinding.of(
            Finding(
                check="vector", case=f"{verdict}-case-{n}", claim="", verdict=verdict, detail="off"
            )
        )
        for verdict in ("fail", "inconclusive", "pass", "skip")
        for n in range(50)
    )
    findings.summary = [f"Serious: fault {n} is {'very ' * 60}bad." for n in range(12)]
    findings.steady_state, findings.steady_state_layer = [1.0] * 10, "neutral, 200 m deep"

    def report(verbose):
        screen = Screen(verbose)
        show_report(screen, findings, "The port declares every feature")
        screen.print("FAIL")
        return capsys.readouterr().out

    lines = report(False).splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert lines[0].startswith("Serious: fault 0") and "--verbose" in lines[-2]
    assert report(True).count("Serious:") == 12


def test_the_public_findings_have_the_whole_detail_and_no_further_fields():
    plain = Finding(check="tau", case="own", claim="", verdict="fail", detail="first\nsecond")
    findings = PortFindings([with_detail(plain, "first", "second")])
    findings.equation, findings.summary = list(findings), ["Serious: first."]
    assert findings[0].headline == "first"
    public = findings.public()
    assert public == public.equation == [plain]
    assert (public.wrong, public.summary) == (["tau"], findings.summary)
