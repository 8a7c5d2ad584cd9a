"""The quick suite on many seeds: its verdicts, and the spread of its p-values."""

import sys
import time
from collections import Counter

import numpy as np
from tables import Rows, main, sized, some

from mlmc_verify.checks.suite import run_suite

SEEDS = some(range(1, 31), 2)
CHECKS = sized((), ("ou-law",))
"""All of them, unless some are named."""
EDGES = [0, 1e-4, 1e-3, 0.01, 0.1, 0.5, 1]


def seeds() -> Rows:
    """A p-value may be larger than an even spread would give, as several tests are conservative."""
    findings = []
    for seed in SEEDS:
        started, found = time.perf_counter(), run_suite(seed, only=CHECKS)
        findings += found
        verdicts = dict(Counter(finding.verdict for finding in found))
        print(f"seed {seed}, {time.perf_counter() - started:.0f} s: {verdicts}", file=sys.stderr)
        for finding in found:
            if not finding.acceptable or (finding.p_value or 1) < 1e-3:
                print(f"  {finding.verdict}: {finding.name}: {finding.detail}", file=sys.stderr)
    p_values = [finding.p_value for finding in findings if finding.p_value is not None]
    yield "p-value up to", *EDGES[1:]
    yield "found", *np.histogram(p_values, EDGES)[0]
    yield "expected if even", *(f"{share * len(p_values):.1f}" for share in np.diff(EDGES))


if __name__ == "__main__":
    main(__doc__, seeds)
