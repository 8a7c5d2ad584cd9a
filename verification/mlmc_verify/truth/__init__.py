"""Answers that owe nothing to the engine's stepping code."""
