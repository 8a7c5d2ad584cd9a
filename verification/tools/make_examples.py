"""Copies the protocol loops of `mlmc-verify template` into the example ports.

Run `python verification/tools/make_examples.py` after changing a template.
"""

import re
from pathlib import Path

from mlmc_verify.ports.templates import template

EXAMPLES = Path(__file__).parents[2] / "examples"
LANGUAGES = {"port.c": "c", "operational.c": "c", "port.f90": "fortran"}


def sections(text):
    """The opening comment, the request, the model and the protocol loop."""
    return re.split(r"^(?=(?:/\*|!) ==== )", text, flags=re.MULTILINE)


def rebuilt(name):
    opening, _, model, _ = sections((EXAMPLES / name).read_text())
    _, request, _, loop = sections(template(LANGUAGES[name]))
    return opening + request + model + loop


if __name__ == "__main__":
    for name in LANGUAGES:
        (EXAMPLES / name).write_text(rebuilt(name))
