"""Reaching another implementation: as a program, or as a Python object."""
