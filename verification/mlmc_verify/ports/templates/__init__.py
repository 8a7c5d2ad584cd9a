"""Working ports in which a user replaces one routine. The examples share their protocol loops."""

from importlib.resources import files

from mlmc_ref.model import one_of

FILES = {"c": "port.c", "fortran": "port.f90", "python": "port.py"}


def template(language: str) -> str:
    name = FILES[one_of("language", language.lower(), FILES)]
    return (files(__name__) / name).read_text(encoding="utf-8")
