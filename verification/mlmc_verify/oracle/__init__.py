"""Judging other implementations: by their particles, by test vectors, or live."""
