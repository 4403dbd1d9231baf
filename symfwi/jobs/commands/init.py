"""`symfwi init`: a small job that runs as it is."""

from __future__ import annotations

from importlib import resources
from pathlib import Path

import numpy as np

from symfwi.errors import OptionError
from symfwi.io.files import atomic


def init(folder: Path, overwrite: bool) -> None:
    """Write the starter job and its true model into a folder."""
    job = folder / "job.toml"
    truth = folder / "true_vp.npy"
    for path in (job, truth):
        if path.exists() and not overwrite:
            raise OptionError(f"{path} exists. Choose another folder, or pass --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(truth, True) as scratch, open(scratch, "wb") as file:
        np.save(file, _two_lenses())
    with atomic(job, True) as scratch:
        scratch.write_bytes(resources.files(__package__).joinpath("starter.toml").read_bytes())
    print(f"Wrote {job} and {truth}. Next:")
    for command in ("check", "simulate", "invert"):
        print(f"  symfwi {command} {job}")


def _two_lenses() -> np.ndarray:
    """A fast and a slow lens in a speed that grows with depth, in m/s."""
    x, z = np.meshgrid(10.0 * np.arange(121), 10.0 * np.arange(51), indexing="ij")

    def lens(centre: float, depth: float) -> np.ndarray:
        return np.exp(-(((x - centre) / 120) ** 4) - ((z - depth) / 45) ** 2)

    vp = 1800 + 1.8 * z + 300 * lens(420, 170) - 250 * lens(800, 220)
    return vp.astype(np.float32)
