import numpy as np
import pytest

import mlmc_ref as mr

NOISE = np.random.default_rng(1).standard_normal((400, 30))
LOW = mr.Scenario(release_height=5, duration=200)


@pytest.mark.parametrize("integrator", ["se", "gl"])
def test_folded_noise_is_the_sign_times_unfolded_noise(integrator):
    unfolded = mr.trajectories(LOW, NOISE[:20], integrator=integrator, frame="unfolded")
    folded = mr.trajectories(LOW, unfolded.sign[:-1] * NOISE[:20], integrator=integrator)
    assert (unfolded.sign < 0).any()
    assert np.array_equal(folded.height, unfolded.height)


def test_coupling_leaves_the_fine_path_as_it_is():
    fine, coarse = mr.coupled_trajectories(LOW, NOISE[:20])
    assert np.array_equal(fine.height, mr.trajectories(LOW, NOISE[:20]).height)
    assert coarse.time[:, 0].tolist() == list(range(0, 201, 20))


def test_adaptive_pairs_do_not_depend_on_their_neighbours_in_the_batch():
    options = {"integrator": "gl", "adaptive_height": 50, "steps": 8}
    together = mr.coupled_trajectories(LOW, NOISE, **options)
    for column in range(5):
        alone = mr.coupled_trajectories(LOW, NOISE[:, column], **options)
        for path, own in zip(together, alone, strict=True):
            assert path.height[-1, column] == pytest.approx(own.height[-1, 0], rel=1e-12)
            assert path.time[-1, column] == 200


def test_adaptive_work_counts_only_the_steps_taken():
    high = mr.Scenario(release_height=500, duration=100)
    options = {"integrator": "se", "adaptive_height": 50, "steps": 10, "particles": 100, "seed": 1}
    assert mr.run(high, mr.MeanHeight(), **options).particle_steps == 1000
    assert 1000 < mr.run(LOW, mr.MeanHeight(), **options).particle_steps < 5200


def test_adaptive_gl_level_mean_at_80_steps():
    # With the fine path's τ in the coarse path's weights this would be 0.77 m.
    study = mr.levels(
        quantity=mr.MeanHeight(), integrator="gl", adaptive_height=50, steps=40, count=2, seed=1
    )
    assert study.levels[1].mean == pytest.approx(1.90, abs=4.5 * study.levels[1].standard_error)


def test_a_state_that_overflows_is_an_error():
    with pytest.raises(mr.InputError, match="stopped being finite"):
        mr.trajectories(mr.Scenario(release_height=500, release_velocity=1e20), NOISE[:40])


@pytest.mark.parametrize(
    ("noise", "options", "message"),
    [
        (NOISE[:3], {}, "even number"),
        ([np.nan, 0], {}, "finite"),
        (NOISE[:4], {"start": (-1, 0)}, "inside the layer"),
        (NOISE[:4], {"integrator": "gl", "adaptive_height": 50}, "need `steps`"),
        (NOISE[:4], {"integrator": "gl", "adaptive_height": 50, "steps": 8}, "more than 4 rows"),
    ],
)
def test_bad_requests_for_trajectories(noise, options, message):
    with pytest.raises(mr.InputError, match=message):
        mr.coupled_trajectories(LOW, noise, **options)
