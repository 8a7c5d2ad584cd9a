"""Realistic mistakes and sound variants, each made by replacing one part of the engine."""
