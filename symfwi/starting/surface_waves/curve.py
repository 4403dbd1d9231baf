"""A dispersion curve, the image that it was picked from, and its file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.errors import FileError, OptionError, check_choice
from symfwi.io.files import PathLike, atomic, existing
from symfwi.io.text.decoding import read_numeric_text
from symfwi.io.text.tables import read_table

_KIND = "symfwi-dispersion"
_VERSION = 1
_TITLE = f"# {_KIND} {_VERSION}"
# The error of a velocity that comes without one, as a fraction of it.
_USUAL_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class DispersionCurve:
    """The phase velocity of a surface wave's fundamental mode.

    Attributes:
        frequencies: In Hz, rising.
        velocities: In m/s.
        errors: The standard deviation of each velocity, in m/s.
        wave: "rayleigh" or "love".
        position: The middle of the receivers along x, in metres.
        image: The power of the stacked traces, from 0 to 1, indexed (frequency, velocity). A curve
            from a file has none.
        image_frequencies: The image's first axis, in Hz.
        image_velocities: Its second axis, in m/s.
        doubts: Why the curve may follow a higher mode. It is empty if nothing suggests that.

    Example:
        >>> frequencies, velocities = np.array([[10.0, 20, 30], [300, 200, 180]])
        >>> measured = fw.DispersionCurve(frequencies, velocities, errors=0.02 * velocities)
        >>> measured.write("curve.csv")
        >>> fw.DispersionCurve.read("curve.csv").wavelengths
        array([30., 10.,  6.])
    """

    frequencies: NDArray
    velocities: NDArray
    errors: NDArray
    wave: str = "rayleigh"
    position: float = 0.0
    image: NDArray | None = None
    image_frequencies: NDArray | None = None
    image_velocities: NDArray | None = None
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_choice("wave", self.wave, ["rayleigh", "love"])
        names = ("frequencies", "velocities", "errors")
        columns = [finite_array(getattr(self, name), f"The {name}", OptionError) for name in names]
        shapes = [column.shape for column in columns]
        if len(set(shapes)) > 1 or len(shapes[0]) != 1 or shapes[0][0] < 3:
            raise OptionError(
                "A dispersion curve needs three or more frequencies, with a velocity and an error "
                f"for each; got the shapes {shapes}."
            )
        _, order = np.unique(columns[0], return_index=True)
        if len(order) < len(columns[0]):
            raise OptionError("A dispersion curve has one velocity at a frequency. Keep one mode.")
        for name, column in zip(names, columns):
            if column.min() <= 0:
                raise OptionError(f"The {name} of a dispersion curve must be positive.")
            object.__setattr__(self, name, column[order])

    @property
    def wavelengths(self) -> NDArray:
        """In metres."""
        return self.velocities / self.frequencies

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the frequencies, velocities and errors as CSV.

        Args:
            path: The file.
            overwrite: Replace the file if it exists.
        """
        header = f"{_TITLE}: {self.wave} at x = {self.position:.9g} m\n"
        header += "frequency (Hz),velocity (m/s),error (m/s)"
        rows = np.c_[self.frequencies, self.velocities, self.errors]
        with atomic(Path(path), overwrite) as scratch:
            np.savetxt(scratch, rows, "%.6g", ",", header=header, comments="")

    @staticmethod
    def read(path: PathLike, *, wave: str | None = None) -> DispersionCurve:
        """Read a table of frequency, velocity and perhaps error, which is otherwise 2 %.

        The columns go by those names, or by that order in a table without names. The `wave` is
        "rayleigh", unless `write` has noted another.

        Args:
            path: The file, with frequencies in Hz and velocities in m/s.
            wave: "rayleigh" or "love".

        Returns:
            The curve, without an image.
        """
        text = read_numeric_text(existing(path))
        version = re.search(rf"{_KIND} (\d+)", text)
        if version and int(version[1]) > _VERSION:
            raise FileError(
                f"{path} is of version {version[1]}, from a newer symfwi. Update this one."
            )
        table = read_table(path)
        names = ["frequency", "velocity", "error"] if table.names[0] != "1" else ["1", "2", "3"]
        if names[0] not in table or names[1] not in table:
            raise FileError(
                f"{path} has the columns {', '.join(table)}. A dispersion curve needs frequency "
                "(Hz) and velocity (m/s), and may have error (m/s)."
            )
        title = re.search(rf"{_TITLE}: (\w+) at x = (-?[\d.]+(?:e[-+]\d+)?) m", text)
        noted, position = title.groups() if title else ("rayleigh", "0")
        velocities = table[names[1]]
        errors = table.get(names[2], _USUAL_ERROR * velocities)
        return DispersionCurve(table[names[0]], velocities, errors, wave or noted, float(position))

    def __repr__(self) -> str:
        return (
            f"<DispersionCurve of {self.wave.title()} waves: {self.velocities[0]:.0f} m/s at "
            f"{self.frequencies[0]:.3g} Hz to {self.velocities[-1]:.0f} m/s at "
            f"{self.frequencies[-1]:.3g} Hz>"
        )
