"""Run the paper's experiments, section by section, carrying on from what the folder holds."""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mlmc_ref import InputError, __version__
from mlmc_ref.errors import Stop
from mlmc_ref.extras import require
from mlmc_ref.io import PathLike, locked, make_folder, read_json, to_json, write_text
from mlmc_ref.model import one_of, whole
from mlmc_ref.parallel import worker_pool
from mlmc_ref.stepping import fresh_seed
from mlmc_verify.core.jobs import core_count
from mlmc_verify.paper import cost_sections, model_sections, rate_sections
from mlmc_verify.paper.content import Claim, Section
from mlmc_verify.paper.experiments import ExperimentCache
from mlmc_verify.paper.report import write_items, write_report

FORMAT, VERSION = "mlmc-verify-paper-progress", 1
SECTIONS: dict[str, Callable[[ExperimentCache], Section]] = {
    "model": model_sections.model,
    "schemes": rate_sections.schemes,
    "coupling": rate_sections.coupling,
    "smoothing": model_sections.smoothing,
    "indicator": rate_sections.indicator,
    "samples": cost_sections.samples_per_level,
    "cost": cost_sections.costs,
    "fields": cost_sections.fields,
    "cutoffs": rate_sections.cutoffs,
    "adaptive": rate_sections.adaptive,
}


def reproduce(
    out: PathLike, full: bool, seed: int | None, workers: int | None, only: Sequence[str]
) -> tuple[Path, list[Claim]]:
    """Returns the report's path and its claims. Without a seed, the folder's is used, or a new one.

    Only samples are kept. Sections that an earlier run finished are worked out from them again.
    """
    require("plot")
    chosen = {one_of("section", name, SECTIONS) for name in only or SECTIONS}
    cores, seed = core_count(workers), seed if seed is None else whole("seed", seed, 0)
    folder = make_folder(out)
    progress = folder / "progress.json"
    with locked(progress), worker_pool(cores, None) as executor_for:
        settings, earlier = _resume(progress, full, seed)
        store = make_folder(folder / "samples" / f"{__version__}_seed-{settings['seed']}")
        _save_progress(progress, settings, earlier)
        cache, done = ExperimentCache(full, settings["seed"], executor_for(float("inf")), store), {}
        for name in [*earlier, *(n for n in SECTIONS if n in chosen and n not in earlier)]:
            done[name] = _section(name, cache)
            write_items(folder, done[name], settings)
            if len(done) >= len(earlier):  # so that the report never shrinks
                sections = [done[n] for n in SECTIONS if n in done]
                report = write_report(folder, sections, settings)
                _save_progress(progress, settings, list(done))
    return report, [claim for section in sections for claim in section.claims]


def _section(name: str, cache: ExperimentCache) -> Section:
    started = time.perf_counter()
    try:
        section = SECTIONS[name](cache)
    except (KeyboardInterrupt, Stop) as stop:
        reason = str(stop) or "the run was interrupted"
        print(f"{name}: {reason}; the same command carries on from here", file=sys.stderr)
        raise SystemExit(1) from None
    caveat = f" Looser than the paper: {section.caveat}" if section.caveat else ""
    print(f"{name}: {time.perf_counter() - started:.0f} s.{caveat}", file=sys.stderr)
    return section


def _resume(path: Path, full: bool, seed: int | None) -> tuple[dict[str, Any], list[str]]:
    """This run's seed and size, and the sections that the folder's report has for the same."""
    if not path.exists():
        return {"seed": fresh_seed() if seed is None else seed, "full": full}, []
    try:
        last = read_json(path, FORMAT, VERSION)
        last_seed, finished = whole("its seed", last.get("seed"), 0), last.get("sections")
        if not isinstance(finished, list):
            raise InputError("it has no list of sections")
    except InputError as error:
        raise InputError(
            f"cannot carry on from {path}: {error}. Delete it, or name another folder"
        ) from None
    settings = {"seed": last_seed if seed is None else seed, "full": full}
    same = all(last.get(key) == value for key, value in _header(settings).items())
    return settings, [name for name in SECTIONS if same and name in finished]


def _header(settings: dict[str, Any]) -> dict[str, Any]:
    return {"format": f"{FORMAT}/{VERSION}", "package_version": __version__, **settings}


def _save_progress(path: Path, settings: dict[str, Any], sections: list[str]) -> None:
    write_text(path, to_json(_header(settings) | {"sections": sections}))
