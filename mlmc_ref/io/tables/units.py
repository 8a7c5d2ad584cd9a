"""Units, however they are spelled."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

LENGTH = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
SPEED = {"m/s": 1.0, "mps": 1.0, "cm/s": 1e-2, "mm/s": 1e-3}
SPEED_SQUARED = {"m2/s2": 1.0, "(m/s)2": 1.0, "cm2/s2": 1e-4, "(cm/s)2": 1e-4}
DISSIPATION = {"m2/s3": 1.0, "W/kg": 1.0, "cm2/s3": 1e-4}
DURATION = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
PRESSURE = dict.fromkeys(("Pa", "hPa", "kPa", "mb", "mbar", "millibar", "millibars", "dbar"), 1.0)
SEA_LEVEL = re.compile(r"a?[ms]sl|asl|(above)?(mean)?sealevel")

_WORDS = {
    "met(re|er)s?": "m",
    "sec(ond)?s?": "s",
    "min(ute)?s?": "min",
    "h(ou)?rs?": "h",
    "days?": "d",
    "kilo(?=m)": "k",
    "centi(?=m)": "c",
    "milli(?=[ms]($|[^a-z]))": "m",
    "micro(?=s)": "u",
    "nano(?=s)": "n",
    r"[\s_]per[\s_]": "/",
}
_DATUM = re.compile(rf"(?<=[mt])-?(agl?|aboveground(level)?|{SEA_LEVEL.pattern})$")


def plain(text: str) -> str:
    """Lower case, without spacing, accents on the layout (², ⁻) or the marks of powers."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    return re.sub(r"""[\s_.^*·'"{}$\\]""", "", text)


def is_blank(unit: str) -> bool:
    return plain(unit) in ("", "-")


def size(unit: str, known: Mapping[str, float]) -> float | None:
    """The unit in SI, if it is one of `known`."""
    if unit.strip() == "Mm":
        return None
    key = _canonical(unit)
    return next((factor for name, factor in known.items() if _canonical(name) == key), None)


@lru_cache(maxsize=4096)
def _canonical(unit: str) -> str:
    """The forms "metres per second", "m/s" and "m s**-1" all become "ms-1"."""
    text = unit.lower().partition(" since ")[0]
    for word, symbol in _WORDS.items():
        text = re.sub(word, symbol, text)
    return re.sub(r"/(s|kg|c?m)(\d?)", lambda m: f"{m[1]}-{m[2] or 1}", _DATUM.sub("", plain(text)))
