"""Judging files of final particles. `comparison.compare_files` is the place to start reading."""
