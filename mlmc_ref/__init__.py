"""Multilevel Monte Carlo for vertical dispersion in the atmospheric boundary layer."""

from mlmc_ref.api import level_function, levels, plan, rerun, run
from mlmc_ref.errors import InputError
from mlmc_ref.estimation.result import Result
from mlmc_ref.estimation.studies.convergence import Study
from mlmc_ref.estimation.studies.forecast import Plan
from mlmc_ref.io.plots import plot
from mlmc_ref.io.profile_table import read_profile
from mlmc_ref.io.results import load_result, save_result
from mlmc_ref.model.custom import CustomProfile, check_profile
from mlmc_ref.model.hanna import HannaNeutralProfile, HannaStableProfile, HannaUnstableProfile
from mlmc_ref.model.profiles import HomogeneousProfile, NeutralProfile, Profile, Turbulence
from mlmc_ref.model.quantities import Airborne, Box, Deposited, Field, FinalState, MeanHeight
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.model.smoothing import Smoothing
from mlmc_ref.model.tabulated import TableProfile
from mlmc_ref.stepping.trajectories import Trajectories, coupled_trajectories, trajectories
from mlmc_ref.version import __version__

__all__ = [
    "Airborne",
    "Box",
    "CustomProfile",
    "Deposited",
    "Field",
    "FinalState",
    "HannaNeutralProfile",
    "HannaStableProfile",
    "HannaUnstableProfile",
    "HomogeneousProfile",
    "InputError",
    "MeanHeight",
    "NeutralProfile",
    "Plan",
    "Profile",
    "Result",
    "Scenario",
    "Smoothing",
    "Study",
    "TableProfile",
    "Trajectories",
    "Turbulence",
    "__version__",
    "check_profile",
    "coupled_trajectories",
    "level_function",
    "levels",
    "load_result",
    "plan",
    "plot",
    "read_profile",
    "rerun",
    "run",
    "save_result",
    "trajectories",
]
