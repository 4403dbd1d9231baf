"""A line of geophones on land, whose whole waveforms are inverted."""

from __future__ import annotations

from functools import partial

from symfwi.io import Records, write_model
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.holdout import hold_out
from symfwi.jobs.planning.land.ground import place_stations
from symfwi.jobs.planning.land.numerics import choose_solver
from symfwi.jobs.planning.land.physics import choose_physics
from symfwi.jobs.planning.land.stages import choose_stages
from symfwi.jobs.planning.land.start import land_start, through_the_ground
from symfwi.jobs.planning.land.window import choose_window
from symfwi.jobs.planning.mending import mend
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.starting.picking.first_breaks import first_breaks


@RECIPES.register("land")
def plan(request: Request, records: Records, draft: Draft) -> Findings:
    """Viscoelastic waves under a free surface, from layers that fit the traces near each shot."""
    mended = mend(request, records, draft)
    fitted = hold_out(mended.records, draft)
    window = choose_window(mended.records, draft)
    system = choose_physics(request, records.components[0], window, draft)

    shots = mended.records.select(fitted)
    picks = through_the_ground(first_breaks(mended.with_clipped.select(fitted)))
    start = land_start(shots, picks, system, window)
    model = start.model
    picks = place_stations(shots, picks, model, draft)
    draft.attach("picks.sgt", partial(picks.write, overwrite=True))
    draft.set(
        "model.file",
        draft.attach("start.h5", partial(write_model, model=model, overwrite=True)),
        f"from the fitted shots, on cells of {model.spacing[0]:g} x {model.spacing[1]:g} m for "
        f"waves of {start.wavelength:.2g} m, to {model.shape[1] * model.spacing[1]:.0f} m deep",
    )
    choose_solver(start.stretch, draft)
    choose_stages(shots, system, start, window, draft)
    return Findings(records=mended.records, picks=mended.picks, start=model, doubts=mended.doubts)
