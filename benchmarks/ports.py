"""Ports with their own scheme on many seeds: false alarms, and mistakes named or missed."""

import sys
from pathlib import Path

import numpy as np
from tables import Rows, main

sys.path.insert(0, str(Path(__file__).parents[1] / "verification"))
from foreign_schemes import FEATURE, Code, between, milstein
from mlmc_verify import check_port
from mlmc_verify.ports.interface.python_port import PythonPort
from mlmc_verify.ports.suite import PortSuite
from mlmc_verify.processes import PROCESSES

SEEDS = range(10)
PROFILES = ("neutral", "hanna-stable", "hanna-neutral", "table", "hanna-unstable")
PART_OF_FAULT = {"tau": "tau", "sigma": "sigma", "drift": "drift", "u2": "drift-u2"}


def sound() -> Rows:
    """Whole runs, in both precisions and five kinds of profile."""
    yield "scheme", "runs", "not passed"
    for scheme in FEATURE:
        alarms = 0
        for seed in SEEDS:
            code = Code(scheme, (np.float32, np.float64)[seed % 2], (PROFILES[seed % 5],))
            failed = [finding for finding in check_port(code, seed=seed) if not finding.acceptable]
            alarms += bool(failed)
            for finding in failed:
                print(f"{scheme.__name__}, seed {seed}: {finding}", file=sys.stderr)
        yield scheme.__name__, len(SEEDS), alarms


def faulty() -> Rows:
    """In single precision: 2% at all heights, and a factor of 1.5 in a random 50 m."""
    yield "mistake", "runs", "named alone", "missed", "another part named"
    for kind in ("2% everywhere", "1.5 in 50 m"):
        counts = np.zeros(3, int)
        for seed, scheme in enumerate(FEATURE):
            random = np.random.default_rng(seed)
            names = list(PART_OF_FAULT)
            if FEATURE[scheme] == "displacement":  # Milstein's drift rests on the noise too
                names = ["drift"] if scheme is milstein else ["sigma", "drift"]
            for name in names:
                low = random.uniform(10, 940)
                factor = 1.02 if kind.startswith("2%") else between(low, low + 50, 1.5)
                wrong = check_port(Code(scheme, np.float32, **{name: factor}), seed=seed).wrong
                counts[0 if wrong == [PART_OF_FAULT[name]] else 2 if wrong else 1] += 1
                if wrong != [PART_OF_FAULT[name]]:
                    print(f"{scheme.__name__}, {name}, {kind}, {low:.0f}: {wrong}", file=sys.stderr)
        yield kind, counts.sum(), *counts


def processes() -> Rows:
    """With all four declared, in single precision: a sound code, and one with a process 2% off."""
    yield "scheme", "sound code passes", "process that is off", "named"
    only = [f"{part}/" for part in (*PROCESSES, "together", "limit-processes")]
    for seed, scheme in enumerate(FEATURE):
        part = list(PROCESSES)[seed % 4]
        sound, faulty = (
            PortSuite(PythonPort(code), seed, None, None).run(only)
            for fault in ({}, {part: 1.02})
            for code in [
                Code(scheme, np.float32, (PROFILES[seed % 5],), None, list(PROCESSES), **fault)
            ]
        )
        passes = all(finding.acceptable for finding in sound)
        yield scheme.__name__, "yes" if passes else "no", part, ", ".join(faulty.wrong) or "nothing"


if __name__ == "__main__":
    main(__doc__, sound, faulty, processes)
