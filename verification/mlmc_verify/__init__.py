"""Checks for mlmc-ref and for other implementations of its schemes."""
