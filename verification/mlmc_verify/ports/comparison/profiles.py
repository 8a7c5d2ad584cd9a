"""The profiles of generated cases: moderate ones with a cutoff, which every port can take."""

from collections.abc import Callable

import numpy as np
from hypothesis import strategies as st

from mlmc_ref import (
    HannaNeutralProfile,
    HannaStableProfile,
    HannaUnstableProfile,
    HomogeneousProfile,
    NeutralProfile,
    Profile,
    TableProfile,
)
from mlmc_verify.properties.strategies import log_uniform

depths, frictions = log_uniform(50, 3000), log_uniform(0.05, 1)
homogeneous = st.builds(HomogeneousProfile, depth=depths, sigma=frictions, tau=log_uniform(1, 1000))


@st.composite
def _with_cutoff(draw: st.DrawFn, kind: Callable[..., Profile]) -> Profile:
    depth = draw(depths)
    cutoff = round(depth * draw(log_uniform(0.005, 0.2)) * 4) / 4  # exact in single precision too
    return kind(depth=depth, cutoff=cutoff, friction_velocity=draw(frictions))


@st.composite
def _tables(draw: st.DrawFn) -> Profile:
    rows = draw(
        st.lists(
            st.tuples(log_uniform(5, 300), log_uniform(0.1, 1), log_uniform(10, 500)),
            min_size=2,
            max_size=6,
        )
    )
    gaps, sigma, tau = np.array(rows).T
    return TableProfile(gaps.cumsum().round(), sigma, tau)


PROFILES: dict[str, st.SearchStrategy[Profile]] = {
    "neutral": _with_cutoff(NeutralProfile),
    "homogeneous": homogeneous,
    "table": _tables(),
    "hanna-neutral": _with_cutoff(HannaNeutralProfile),
    "hanna-stable": _with_cutoff(HannaStableProfile),
    "hanna-unstable": _with_cutoff(HannaUnstableProfile),
}
