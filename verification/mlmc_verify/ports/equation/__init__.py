"""Recovering the equation that a port solves, whatever its scheme."""
