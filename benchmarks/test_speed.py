"""One batch of each kind under pytest-benchmark: `pytest benchmarks`."""

import pytest
from suite.workloads import BATCH_SIZE, SCHEMES, STEPS, batch, table


def measure(benchmark, workload):
    work = benchmark.pedantic(workload, rounds=5, warmup_rounds=1)
    assert work >= STEPS * BATCH_SIZE
    if benchmark.stats:
        benchmark.extra_info["ns per particle step"] = 1e9 * benchmark.stats["min"] / work


@pytest.mark.parametrize("coupled", [False, True], ids=["single", "pair"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_scheme(benchmark, scheme, coupled):
    measure(benchmark, batch(scheme, coupled))


@pytest.mark.parametrize("rows", [10, 10_000])
def test_table(benchmark, rows):
    measure(benchmark, batch("baoab", profile=table(rows)))
