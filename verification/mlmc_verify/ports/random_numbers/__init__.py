"""Recovering the random numbers of a port from its steps, and testing them."""
