"""A job's [model] and [true_model], and the other arrays on their cells.

`building.py` tells whether a table describes a grid (`gridded.py`) or a mesh (`meshed.py`, which
reads `mesh_files.py`). `depths.py` has the trends with depth that both share.
"""

from symfwi.jobs.models.building import build_mask, build_model, on_grid

__all__ = ["build_mask", "build_model", "on_grid"]
