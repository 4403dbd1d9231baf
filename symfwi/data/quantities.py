"""The units that grids and picks come in, however they are spelled, with their values in SI."""

from __future__ import annotations

import re

FOOT = 0.3048
METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": FOOT, "feet": FOOT, "in": FOOT / 12}
METRES |= {"inches": FOOT / 12, "centimeters": 1e-2, "kilometers": 1e3}
METRES |= dict.fromkeys(["meter", "meters", "metre", "metres"], 1.0)
LENGTHS = METRES | {"um": 1e-6, "dm": 0.1, "kft": 1e3 * FOOT}
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
SPEEDS = {"m/s": 1.0, "km/s": 1e3, "cm/s": 1e-2, "ft/s": FOOT, "kft/s": 1e3 * FOOT}
SPEEDS |= {"m/ms": 1e3, "mm/us": 1e3, "m/us": 1e6, "cm/ns": 1e7, "m/ns": 1e9}
DENSITIES = {"kg/m3": 1.0, "g/cm3": 1e3, "g/cc": 1e3, "t/m3": 1e3, "kg/dm3": 1e3}
UNITS = SPEEDS | DENSITIES | LENGTHS | {"si": 1.0, "s/m": 1.0, "s/km": 1e-3}
UNITS |= {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9}
# These need no conversion, and say nothing about which parameter a grid holds.
PLAIN = {"", "1", "-", "none", "unitless", "dimensionless", "s", "hz", "1/s", "rad", "radians"}
PLAIN |= {"n/m2", "v/m", "a/m", "f/m", "h/m", "ohm m", "m2", "pa s"}

_WORDS = {
    r"\bkilo": "k",
    r"\bcenti": "c",
    r"\bmilli": "m",
    r"\bmicro|[µμ]": "u",
    r"\bnano": "n",
    r"met(er|re)s?\b": "m",
    r"sec(ond)?s?\b": "s",
    r"grams?\b": "g",
    r"f(ee|oo)t\b": "ft",
    r"\bcubic (\w+)": r"\g<1>3",
    r" per | ?/ ?": "/",
    r"[ .*·]([a-z]+)-1$": r"/\1",
    r"[ .*·]([a-z]+)-([23])$": r"/\1\2",
}


def spelled(text: str) -> str:
    """A unit in one spelling: "km s-1", "KM/S" and "kilometres per second" are "km/s"."""
    unit = text.lower().replace("**", "").translate(str.maketrans("⁻¹²³_", "-123 ", "^{}()[]"))
    unit = " ".join(unit.split())
    for pattern, short in _WORDS.items():
        unit = re.sub(pattern, short, unit)
    return unit


def bracketed(label: str) -> str:
    """The unit in a label such as "Depth (km)"; empty if it has none."""
    match = re.search(r"[(\[]\s*(.*?)\s*[)\]]", label)
    return match[1] if match else ""
