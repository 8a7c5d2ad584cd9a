"""The three parts of the error, from the samples in hand: sampling, time step and smoothing."""
