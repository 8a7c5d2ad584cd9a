"""Judging files of final particles."""
