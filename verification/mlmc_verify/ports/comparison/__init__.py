"""Comparing a port of our own schemes with the engine, case by case and in law."""
