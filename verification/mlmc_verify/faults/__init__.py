"""Realistic mistakes and sound variants, each built by replacing one part of the engine."""
