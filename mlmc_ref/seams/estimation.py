"""The drawing and reading of samples. How a run plans is out of sight."""

from mlmc_ref.estimation.algorithm import estimate
from mlmc_ref.estimation.bounding.budget import error_of, spans
from mlmc_ref.estimation.method import ESTIMATORS, Method
from mlmc_ref.estimation.sampling.collect import collect
from mlmc_ref.estimation.sampling.ledger import SCRAMBLINGS, Tally, Target
from mlmc_ref.estimation.sampling.moments import Moments
from mlmc_ref.estimation.sampling.noise import RandomNoise, fresh_seed, stream
from mlmc_ref.estimation.sampling.sampler import (
    BATCH_SIZE,
    VALUE,
    WIDER,
    Batch,
    Outcome,
    Run,
    Sampler,
    Span,
    Term,
    keep_heap_warm,
)
from mlmc_ref.estimation.sampling.samples import Reading, Samples
from mlmc_ref.estimation.sampling.scout import Scouting, scout
from mlmc_ref.estimation.sampling.source import Round, Source
from mlmc_ref.estimation.studies.convergence import study
from mlmc_ref.estimation.studies.level_function import LevelFunction
from mlmc_ref.estimation.studies.rates import decay_rate

__all__ = [
    "BATCH_SIZE",
    "ESTIMATORS",
    "SCRAMBLINGS",
    "VALUE",
    "WIDER",
    "Batch",
    "LevelFunction",
    "Method",
    "Moments",
    "Outcome",
    "RandomNoise",
    "Reading",
    "Round",
    "Run",
    "Sampler",
    "Samples",
    "Scouting",
    "Source",
    "Span",
    "Tally",
    "Target",
    "Term",
    "collect",
    "decay_rate",
    "error_of",
    "estimate",
    "fresh_seed",
    "keep_heap_warm",
    "scout",
    "spans",
    "stream",
    "study",
]
