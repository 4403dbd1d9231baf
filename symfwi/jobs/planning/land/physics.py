"""The equations and the source of a land line."""

from __future__ import annotations

from symfwi.errors import OptionError
from symfwi.jobs.keys import schema
from symfwi.jobs.physics import build_system
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.intake.sensors import asked_system
from symfwi.jobs.planning.land.window import Window
from symfwi.jobs.planning.request import Request
from symfwi.symbolic.system import System

# A Ricker wavelet that peaks at this fraction of a band's top covers its two octaves evenly.
_RICKER = 0.7


def choose_physics(request: Request, component: str, window: Window, draft: Draft) -> System:
    """Set [system] and [source], and return the system."""
    name, reason = "viscoelastic", "surface waves need a solid, and soil takes much of their energy"
    if component == "vy":
        name, reason = "sh", "the geophones lie across the line, and record shear waves alone"
    asked = asked_system(request)
    if asked is not None:
        if component not in ("vx", "vy", "vz") or "vs" not in asked.parameters:
            raise OptionError(
                f"--system {request.system} has no shear waves, and so none of the surface waves "
                "that fill a land record. Leave it out, or choose elastic. For records from the "
                "sea, give --water-depth."
            )
        name, reason = str(request.system), "as you gave it"
    table = schema.System.model_validate({"name": name}, context={"folder": "."})
    draft.set("system.name", table.name, reason)
    keys: dict[str, object] = {"name": table.name}
    if table.name == "viscoelastic":
        keys["options"] = {"band": [window.band[1] / 3, 1.3 * window.band[1]], "mechanisms": 1}
        draft.set("system.options", keys["options"], "one relaxation holds Q over two octaves")
        keys["ties"] = {"Qp": {"of": "Qs"}}
        draft.set("system.ties", keys["ties"], "the records do not tell the two losses apart")
    frequency = rounded(_RICKER * window.band[1])
    across = component == "vy"
    draft.set(
        "source.field",
        "vy" if across else "vz",
        "a force across the line" if across else "a vertical force",
    )
    draft.set("source.frequency", frequency, "a first guess of the wavelet, which covers the band")
    draft.set("source.delay", rounded(1 / frequency), "the least at which it starts from zero")
    return build_system(schema.System.model_validate(keys, context={"folder": "."}))
