"""The SI unit of each known quantity, and numbers in the multiple of it that reads best."""

from __future__ import annotations

import re
from collections.abc import Iterable

_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))
_UNITS = {
    "v[psxyz]": "m/s",
    "q[xyz]": "m/s",
    "rho(_[sf])?": "kg/m³",
    "[pq]|pressure|t[xyz]{2}|K(_[sf]|_dry)?|G": "Pa",
    "permeability": "m²",
    "viscosity": "Pa s",
    r"delta_epsilon\d*": "F/m",
    r"tau\d*": "s",
    "E[xyz]": "V/m",
    "H[xyz]": "A/m",
    "sigma": "S/m",
    "theta|phi": "rad",
}
# These names mean other things in a model without a conductivity.
_ELECTRIC = {"epsilon": "F/m", "mu": "H/m"}


def unit_of(name: str, among: Iterable[str] = ()) -> str:
    """The SI unit of a quantity of the built-in systems, or nothing."""
    table = _UNITS | (_ELECTRIC if "sigma" in among else {})
    return next((unit for pattern, unit in table.items() if re.fullmatch(pattern, name)), "")


def scaled_unit(largest: float, unit: str) -> tuple[float, str]:
    """The multiple of an SI unit in which numbers up to a size read best, such as (1e3, "km")."""
    for scale, prefix in _PREFIXES:
        least = 2 if scale > 1 else 0.2
        if largest >= least * scale:
            return scale, prefix + unit
    scale, prefix = _PREFIXES[-1]
    return scale, prefix + unit


def with_unit(values: float | tuple[float, float], unit: str) -> str:
    """A value or a range to three digits, such as "1.2 ms" or "40 to 160 MHz"."""
    ends = values if isinstance(values, tuple) else (values,)
    # Half the size keeps 0.3 µs from standing for 300 ns.
    scale, multiple = scaled_unit(max(map(abs, ends)) / 2 or 1.0, unit)
    numbers = (f"{float(f'{end / scale:.3g}'):g}" for end in ends)
    return f"{' to '.join(numbers)} {multiple}"


def duration(seconds: float) -> str:
    """A run's time to two digits, in the unit that a person would wait in."""
    size, unit = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def counted(count: int, noun: str) -> str:
    """Such as "1 shot" or "3 shots"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
