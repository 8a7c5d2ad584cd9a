"""From paths to an estimate with an error bar."""

from mlmc_ref.estimation.algorithm import run_estimator
from mlmc_ref.estimation.error_estimates.total import (
    best_error_estimate,
    estimate_error,
    level_ranges,
)
from mlmc_ref.estimation.levels import BATCH_SIZE, SCRAMBLINGS, Level, LevelRange
from mlmc_ref.estimation.method import (
    DEFAULT_MAX_WORK,
    ESTIMATORS,
    Method,
    as_counts,
    default_tolerances,
)
from mlmc_ref.estimation.planning.initial import initial_width
from mlmc_ref.estimation.rates import decay_rate
from mlmc_ref.estimation.report import Note
from mlmc_ref.estimation.result import LevelSummary, Result, Value, as_value
from mlmc_ref.estimation.sampling.coarsest_level import PlumeScales, select_coarsest_level
from mlmc_ref.estimation.sampling.execution import run_batches
from mlmc_ref.estimation.sampling.moments import Moments
from mlmc_ref.estimation.sampling.noise import RandomNoise, fresh_seed, stream
from mlmc_ref.estimation.sampling.sampler import (
    VALUE,
    WIDER,
    Batch,
    BatchResult,
    BatchSampler,
    PointRange,
    keep_heap_warm,
)
from mlmc_ref.estimation.sampling.samples import Estimate, Samples
from mlmc_ref.estimation.sampling.source import Round, RoundRunner
from mlmc_ref.estimation.sampling.state import LevelSize, LevelStatistics, RunState
from mlmc_ref.estimation.studies.convergence import Study, study
from mlmc_ref.estimation.studies.forecast import Plan, forecast
from mlmc_ref.estimation.studies.level_function import LevelFunction

__all__ = [
    "BATCH_SIZE",
    "DEFAULT_MAX_WORK",
    "ESTIMATORS",
    "SCRAMBLINGS",
    "VALUE",
    "WIDER",
    "Batch",
    "BatchResult",
    "BatchSampler",
    "Estimate",
    "Level",
    "LevelFunction",
    "LevelRange",
    "LevelSize",
    "LevelStatistics",
    "LevelSummary",
    "Method",
    "Moments",
    "Note",
    "Plan",
    "PlumeScales",
    "PointRange",
    "RandomNoise",
    "Result",
    "Round",
    "RoundRunner",
    "RunState",
    "Samples",
    "Study",
    "Value",
    "as_counts",
    "as_value",
    "best_error_estimate",
    "decay_rate",
    "default_tolerances",
    "estimate_error",
    "forecast",
    "fresh_seed",
    "initial_width",
    "keep_heap_warm",
    "level_ranges",
    "run_batches",
    "run_estimator",
    "select_coarsest_level",
    "stream",
    "study",
]  # fmt: skip
