"""From paths to an estimate with an error bar."""

from mlmc_ref.estimation.algorithm import run_estimator
from mlmc_ref.estimation.batches import (
    VALUE,
    WIDER,
    Batch,
    BatchResult,
    BatchSampler,
    Moments,
    PointRange,
    keep_heap_warm,
)
from mlmc_ref.estimation.bias import finer_levels, required_precision, start_of_decay
from mlmc_ref.estimation.forecast import Plan, forecast_cost
from mlmc_ref.estimation.initial import initial_width
from mlmc_ref.estimation.method import (
    BATCH_SIZE,
    DEFAULT_MAX_WORK,
    ESTIMATORS,
    SCRAMBLINGS,
    Level,
    LevelRange,
    Method,
    as_counts,
)
from mlmc_ref.estimation.report import Note
from mlmc_ref.estimation.result import LevelSummary, Result, Value, decay_rate
from mlmc_ref.estimation.runner import Round, RoundRunner, run_batches
from mlmc_ref.estimation.samples import Estimate, LevelSize, LevelStatistics, RunState, Samples
from mlmc_ref.estimation.study import LevelFunction, Study, convergence_study
from mlmc_ref.estimation.total_error import (
    allowed_error,
    best_error_estimate,
    estimate_error,
    level_ranges,
    why_unknown,
)

__all__ = [
    "BATCH_SIZE", "DEFAULT_MAX_WORK", "ESTIMATORS", "SCRAMBLINGS", "VALUE", "WIDER", "Batch",
    "BatchResult", "BatchSampler", "Estimate", "Level", "LevelFunction", "LevelRange", "LevelSize",
    "LevelStatistics", "LevelSummary", "Method", "Moments", "Note", "Plan", "PointRange", "Result",
    "Round", "RoundRunner", "RunState", "Samples", "Study", "Value", "allowed_error", "as_counts",
    "best_error_estimate", "convergence_study", "decay_rate", "estimate_error", "finer_levels",
    "forecast_cost", "initial_width", "keep_heap_warm", "level_ranges", "required_precision",
    "run_batches", "run_estimator", "start_of_decay", "why_unknown",
]  # fmt: skip
