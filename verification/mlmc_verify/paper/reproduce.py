"""Run the paper's experiments, section by section."""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from mlmc_ref.io.extras import require
from mlmc_ref.io.files import PathLike, make_folder
from mlmc_ref.io.workers import worker_pool
from mlmc_ref.model.validation import one_of, whole
from mlmc_verify.paper import adaptive_section, cost_sections, model_sections, rate_sections
from mlmc_verify.paper.exhibits import Claim, Section
from mlmc_verify.paper.lab import Lab
from mlmc_verify.paper.report import write_exhibits, write_report
from mlmc_verify.parallel import core_count

SECTIONS: dict[str, Callable[[Lab], Section]] = {
    "model": model_sections.model,
    "schemes": rate_sections.schemes,
    "coupling": rate_sections.coupling,
    "smoothing": model_sections.smoothing,
    "indicator": rate_sections.indicator,
    "samples": cost_sections.samples_per_level,
    "cost": cost_sections.costs,
    "fields": cost_sections.fields,
    "cutoffs": rate_sections.cutoffs,
    "adaptive": adaptive_section.adaptive,
}


def reproduce(
    out: PathLike, full: bool, seed: int, workers: int | None, only: Sequence[str]
) -> tuple[Path, list[Claim]]:
    """Returns the report's path and the claims. Each section is saved as soon as it is done."""
    require("plot")
    chosen = {one_of("section", name, SECTIONS) for name in only or SECTIONS}
    cores, notes = core_count(workers), {"seed": whole("seed", seed, 0), "full": full}
    folder, sections = make_folder(out), []
    with worker_pool(cores, None) as executor_for:
        lab = Lab(full, seed, executor_for(float("inf")), cores)
        for name in (name for name in SECTIONS if name in chosen):
            started = time.perf_counter()
            sections.append(section := SECTIONS[name](lab))
            write_exhibits(folder, section, notes)
            report = write_report(folder, sections, notes)
            looser = f" Looser than the paper: {section.looser}" if section.looser else ""
            print(f"{name}: {time.perf_counter() - started:.0f} s.{looser}", file=sys.stderr)
    return report, [claim for section in sections for claim in section.claims]
