"""Bounding errors: sampling, time step and smoothing, from the samples in hand."""
