"""The physics of a marine job, its start, and what may change in that."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi import io
from symfwi.data.model import Model
from symfwi.equations.relations import gardner_density
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.marine.size import CELLS, LAYER, ORDER, Size
from symfwi.starting.sea.rock import Rock

_WATER_DENSITY = 1025.0
# Layers alone scatter away as much as a Q above this would absorb.
_LOSSY = 50.0
_LOSSLESS = 500.0
# The floor may move by this many cells.
_LEEWAY = 1.5
# vp stays above this fraction of the water's: mud can be slower than water.
_SLOWEST = 0.92
# It stays below this many times the start's highest, which is a mean of fast and slow layers.
_FASTEST = 1.4


def set_physics(asked: str | None, rock: Rock, size: Size, draft: Draft) -> None:
    """Sound in a fluid whose density follows its speed, with losses if the refractions show any."""
    if asked is not None:
        name, reason = asked, "as you gave it"
    elif rock.quality < _LOSSY:
        name, reason = (
            "viscoacoustic",
            f"the refractions lose their high frequencies, as by a Q of {rock.quality:.0f}",
        )
    else:
        name, reason = (
            "acoustic_density",
            "the floor reflects by its density, and no clear losses show",
        )
    draft.set("system.name", name, reason)
    if name == "viscoacoustic":
        draft.set(
            "system.options", {"band": size.passed, "mechanisms": 2}, "Q is constant in the band"
        )
    if name != "acoustic":
        draft.set(
            "system.ties",
            {
                "rho": {
                    "of": "vp",
                    "relation": "gardner_density",
                    "outside": "extrapolate",
                    "factor": "packing",
                }
            },
            "Gardner's density times a packing, which is 1 in rock and about 0.53 in water",
        )
    surface = rock.sounding.sea.surface
    draft.set("solver.order", ORDER, "few cells in a wavelength, over many wavelengths")
    draft.set(
        "solver.space",
        {"name": "staggered", "points": CELLS},
        "weights that are fitted to the band keep the far water waves on time",
    )
    draft.set(
        "solver.boundaries",
        {"all": {"width": LAYER}} | ({"top": "free"} if surface else {}),
        f"the direct wave has {'a' if surface else 'no'} ghost from the sea's surface",
    )


def set_model(rock: Rock, size: Size, draft: Draft) -> None:
    """Attach the start. Around its floor the packing may change too, which moves that floor."""
    grid, sounding = size.grid, rock.sounding
    cells_below = rock.below_floor(grid) / grid.spacing[1]
    vp, rho = _across_floor(rock.speed(grid), sounding.sea.speed, cells_below)
    values = {"vp": vp}
    masks = {"vp": cells_below > -_LEEWAY}
    bounds = {"vp": [rounded(_SLOWEST * sounding.sea.speed, 3), rounded(_FASTEST * vp.max())]}
    if draft.get("system.ties"):
        values["packing"] = rho / gardner_density(vp, outside="extrapolate")
        masks["packing"] = np.abs(cells_below) < _LEEWAY
        bounds["packing"] = [0.45, 1.25]
    if draft.get("system.name") == "viscoacoustic":
        values["Q"] = np.where(cells_below > 0, min(rock.quality, _LOSSLESS), _LOSSLESS)
    start = grid.replace(values)
    depths = sorted({f"{end:.0f}" for end in np.quantile(sounding.floor[:, 1], [0, 1])}, key=int)
    draft.set(
        "model.file",
        _attached("start.h5", start, draft),
        f"{' to '.join(depths)} m of water ({sounding.origin}) at "
        f"{sounding.sea.speed:.0f} m/s, over {rock.origin}; cells of {grid.spacing[0]:g} m",
    )
    draft.set("inversion.parameters", list(masks), "the speed, and the density around the floor")
    draft.set(
        "inversion.bounds", bounds, "from mud to rock that is far faster than the starting model's"
    )
    files = {
        name: {
            "file": _attached(
                f"free-{name}.h5", Model({"mask": 1.0 * free}, grid.spacing, grid.origin), draft
            )
        }
        for name, free in masks.items()
    }
    draft.set(
        "inversion.masks", files, f"the water is fixed, but its floor may move by {_LEEWAY} cells"
    )


def _across_floor(rock: NDArray, water: float, cells_below: NDArray) -> tuple[NDArray, NDArray]:
    """vp and density. A cell that the floor cuts has the means of density and compressibility."""
    share = np.clip(cells_below + 0.5, 0, 1)
    dense = gardner_density(rock, outside="extrapolate")
    rho = share * dense + (1 - share) * _WATER_DENSITY
    compressibility = share / (dense * rock**2) + (1 - share) / (_WATER_DENSITY * water**2)
    return (rho * compressibility) ** -0.5, rho


def _attached(name: str, model: Model, draft: Draft) -> str:
    return draft.attach(name, partial(io.write_model, model=model, overwrite=True))
