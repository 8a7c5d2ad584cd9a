"""The planted faults and the sound variants, by name."""

from mlmc_ref.stepping import Stepper, coarse_noise
from mlmc_verify.engine import Engine, ignoring_signs
from mlmc_verify.faults import (
    coefficients,
    coupling,
    estimation,
    motion,
    processes,
    reporting,
    variants,
)
from mlmc_verify.faults.fault import Fault as Fault
from mlmc_verify.faults.fault import in_stepper as _stepping
from mlmc_verify.faults.motion import moving, seeing

FAULTS = [
    _stepping("no-u-squared", "the U² part of the drift is dropped", moving(motion.NoVelocityTerm)),
    _stepping(
        "gradient-halved",
        "the derivative of σ² is half of what it should be",
        seeing(motion.gradient_times(0.5)),
        "gl",
        "profile",
    ),
    _stepping(
        "gradient-doubled",
        "the derivative of σ² is twice what it should be",
        seeing(motion.gradient_times(2)),
    ),
    _stepping("gradient-of-sigma", "dσ/dz stands in for dσ²/dz", seeing(motion.gradient_of_sigma)),
    _stepping("gradient-sign", "the drift has the wrong sign", seeing(motion.gradient_times(-1))),
    _stepping("no-drift", "the well-mixed drift is missing", seeing(motion.gradient_times(0))),
    _stepping(
        "gradient-in-cutoff",
        "the derivative of σ² is not zero inside the cutoff zones",
        seeing(motion.gradient_in_cutoff_zone),
        "gl",
        "profile",
    ),
    _stepping(
        "cutoff-inclusive",
        "the derivative of σ² is zero at exactly the cutoff height",
        seeing(motion.no_gradient_at_cutoff),
        "profile",
    ),
    _stepping(
        "hanna-gradient",
        "the derivative of Hanna's neutral σ is off by a factor u*",
        seeing(motion.hanna_gradient_off),
        "profile",
    ),
    _stepping(
        "tau-capped",
        "τ is at most 20 s, where it should be at least that",
        seeing(motion.tau_capped),
    ),
    _stepping(
        "missing-root-two", "the noise amplitude lacks its √2", moving(motion.NoRootTwo), "se"
    ),
    _stepping(
        "euler-noise",
        "the O-step has the noise amplitude of an Euler step",
        moving(motion.EulerNoise),
        "baoab",
    ),
    Fault(
        "stale-profile",
        "BAOAB's O-step uses the profile from the start of the step",
        Engine(step_functions={"baoab": motion.stale_midpoint}),
        ("baoab",),
    ),
    Fault(
        "kick-first",
        "GL kicks before it relaxes",
        Engine(step_functions={"gl": motion.kick_first}),
        ("gl",),
    ),
    Fault(
        "stale-kick",
        "GL's kick takes U from before the relaxation",
        Engine(step_functions={"gl": motion.stale_kick}),
        ("gl",),
    ),
    Fault(
        "old-velocity",
        "the particle moves with the velocity from before the step",
        Engine(step_functions={"se": motion.old_velocity, "gl": motion.old_velocity_gl}),
        ("se",),
    ),
    _stepping("unstable-step", "SE accepts a step beyond 2τ", motion.AnyStepAllowed, "se"),
    _stepping(
        "ground-not-reversed",
        "velocity is not reversed at the ground",
        moving(motion.not_reversed(at_lid=False)),
    ),
    _stepping(
        "lid-not-reversed",
        "velocity is not reversed at the lid",
        moving(motion.not_reversed(at_lid=True)),
    ),
    _stepping(
        "clamped", "the height is clamped to the wall instead of reflected", moving(motion.Clamped)
    ),
    _stepping(
        "clamped-only",
        "the height is clamped to the wall, and velocity is not reversed",
        moving(motion.ClampedWithoutFlip),
    ),
    _stepping(
        "reflected-once",
        "a step that crosses the layer is reflected only once",
        moving(motion.ReflectedOnce),
        "profile",
    ),
    _stepping(
        "landing-crosses",
        "landing exactly on a wall counts as a crossing",
        moving(motion.LandingCrosses),
        "profile",
    ),
    _stepping(
        "signs-ignored",
        "the coupling ignores the reflection signs",
        ignoring_signs(Stepper),
    ),
    _stepping(
        "coarse-sign-ignored",
        "the coarse noise is not multiplied by the coarse path's own sign",
        coupling.CoarseSignIgnored,
    ),
    Fault(
        "sign-from-start",
        "BAOAB's noise takes the sign from the start of the step",
        Engine(step_functions={"baoab": coupling.sign_from_start}),
        ("baoab",),
    ),
    _stepping(
        "late-weight",
        "the coupling weight takes τ after the first fine step",
        coupling.weight_from("between"),
        "baoab",
    ),
    _stepping(
        "unweighted",
        "GL and BAOAB are coupled without the weight exp(-h/τ)",
        coupling.combining(lambda w, first, second: coarse_noise(1.0, first, second)),
    ),
    _stepping(
        "unnormalised",
        "the coarse noise is not divided by its standard deviation",
        coupling.combining(lambda w, first, second: w["before"] * first + second),
    ),
    _stepping(
        "adaptive-shared-tau",
        "the coarse adaptive path weights its noise with the fine path's τ",
        coupling.SharedTau,
        "gl-adaptive",
    ),
    _stepping(
        "adaptive-overshoot",
        "the last adaptive step runs past the final time",
        coupling.Overshooting,
        "gl-adaptive",
    ),
    _stepping(
        "adaptive-uncapped",
        "adaptive steps grow beyond h above the reference height",
        coupling.Uncapped,
        "gl-adaptive",
    ),
    Fault(
        "uniform-noise",
        "the noise is uniform on [-1, 1], with variance 1/3",
        Engine(sampler_type=estimation.UniformSampler),
        ("gl",),
    ),
    Fault(
        "shared-stream",
        "all levels draw from the same stream",
        Engine(sampler_type=estimation.SharedStream),
        ("noise",),
    ),
    Fault(
        "uncoupled",
        "the coarse path draws its own noise",
        Engine(sampler_type=estimation.Uncoupled),
        ("gl", "estimator"),
    ),
    Fault(
        "sobol-folded",
        "Sobol points drive the folded path",
        Engine(sampler_type=estimation.FoldedSampler),
        ("noise",),
    ),
    Fault(
        "sobol-no-bridge",
        "detail beyond the Sobol dimensions is left out",
        Engine(sampler_type=estimation.NoBridge),
        ("noise",),
    ),
    Fault(
        "one-scrambling",
        "every replicate has the same scrambling",
        Engine(sampler_type=estimation.OneScrambling),
        ("estimator",),
    ),
    Fault(
        "bias-ignored",
        "the estimator ignores the time-step bias",
        Engine(source_type=estimation.BiasIgnored),
        ("estimator",),
    ),
    Fault(
        "fixed-width",
        "δ is fixed, and its error is left out of the budget",
        Engine(sampler_type=estimation.FixedWidth),
        ("estimator",),
    ),
    Fault(
        "unmirrored",
        "smoothing loses mass at the walls",
        Engine(smoothing_type=estimation.Unmirrored),
        ("smoothing",),
    ),
    Fault(
        "moment-short",
        "g_r matches one moment too few",
        Engine(
            smooth_step=estimation.lower_order_step,
            step_polynomial=estimation.lower_order_polynomial,
        ),
        ("smoothing",),
    ),
    Fault(
        "unclipped",
        "g_r follows its polynomial outside [-1, 1]",
        Engine(smooth_step=estimation.unclipped_step),
        ("smoothing",),
    ),
]
"""These also give their names to the mistakes of a port."""

ALL_FAULTS = [*FAULTS, *coefficients.FAULTS, *processes.FAULTS, *reporting.FAULTS]

VARIANTS = [
    Fault(
        "reflect-after-drifts",
        "BAOAB reflects once, after the second half drift",
        Engine(moving(variants.MayStray), {"baoab": variants.reflect_after_second_drift}),
        (),
    ),
    Fault(
        "reflect-last",
        "BAOAB reflects once, at the very end of the step",
        Engine(moving(variants.MayStray), {"baoab": variants.reflect_last}),
        (),
    ),
    Fault(
        "coarse-weight",
        "the coupling weight takes τ at the coarse path's position",
        Engine(coupling.weight_from("coarse")),
        (),
    ),
    Fault(
        "unfolded-noise",
        "each normal is multiplied by the reflection sign",
        Engine(variants.AlwaysUnfolded),
        (),
    ),
]

FAULT_NAMED = {fault.name: fault for fault in ALL_FAULTS}
VARIANT_NAMED = {variant.name: variant for variant in VARIANTS}
