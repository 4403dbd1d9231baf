"""Which component to invert, and by which name the system knows it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from symfwi.errors import OptionError, choices
from symfwi.io import Traces
from symfwi.io.traces.codes import AUXILIARY, DEAD, SENSORS
from symfwi.jobs.keys import schema
from symfwi.jobs.physics import build_system
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.request import Request
from symfwi.symbolic.system import System

# SEG-Y's codes for each component, in the order of preference. 15 to 17 are rotated ones.
_CODES = {"p": (11,), "vz": (12, 15), "vy": (13, 16), "vx": (14, 17)}
# What each kind of survey records unless it says otherwise, and the reason to assume it.
_USUAL = {
    "land": (("vz", "vy", "p"), "no header names the sensors, and on land most are vertical"),
    "marine": (("p",), "at sea the sensors are hydrophones"),
    "borehole": (
        ("p", "vz", "vy"),
        "no header names the sensors, and in holes most are hydrophones",
    ),
    "radar": (("Ey", "Ez"), "the electric field along the antennas"),
    "ultrasound": (("p", "vz"), "the elements feel the pressure"),
}


def asked_system(request: Request) -> System | None:
    """The system of --system, if there is one."""
    if request.system is None:
        return None
    table = schema.System.model_validate({"name": request.system}, context={"folder": ""})
    # The band of an attenuating system does not change its fields.
    if table.name.startswith("visco"):
        table = table.model_copy(update={"options": {"band": [1.0, 10.0]}})
    return build_system(table)


def stated_component(
    request: Request, system: System | None, files: Sequence[Traces], draft: Draft
) -> str | None:
    """That of --component or of the headers, if any. Sets `data.component` and `data.code`."""
    codes = set(np.concatenate([traces.codes for traces in files]).tolist()) - {*DEAD, *AUXILIARY}
    coded = {name: code for name in _CODES for code in _CODES[name] if code in codes}
    labels = files[0].components
    named = list(coded) if labels is None else list(dict.fromkeys(map(str, labels)))
    named.sort(key=lambda name: [*_CODES, name].index(name))
    component, reason = request.component, "as you gave it"
    if component is None and named:
        component = next((name for name in named if _has(system, name)), named[0])
        reason = f"the headers name {', '.join(named)}"
    if component is None:
        if len(codes.intersection(SENSORS)) > 1:
            raise OptionError(
                f"{files[0].path} holds several kinds of sensor, with the codes {sorted(codes)}. "
                "Save those of one kind in files of their own, and name it with --component."
            )
        return None
    _check_known(system, component)
    draft.set("data.component", component, reason)
    if coded and len(codes) > 1 and labels is None:
        if component not in coded:
            raise OptionError(
                f"--component {component} is none of the sensors that the headers name. "
                f"{choices(component, coded)}"
            )
        draft.set("data.code", coded[component], f"the traces of {component}, among other sensors")
    return component


def assume_component(kind: str, system: System | None, draft: Draft) -> None:
    """Set `data.component` to what this kind of survey usually records."""
    names, reason = _USUAL[kind]
    component = next((name for name in names if _has(system, name)), None)
    if component is None:
        assert system is not None
        raise OptionError(
            "The headers do not say what was recorded. Name it with --component, as one of "
            f"{', '.join([*system.fields, *system.quantities])}."
        )
    if component != names[0]:
        reason = "no header names the sensors, and this is what the system has"
    draft.set("data.component", component, reason)


def _has(system: System | None, name: str) -> bool:
    return system is None or name in system.fields or name in system.quantities


def _check_known(system: System | None, component: str) -> None:
    if system is not None and not _has(system, component):
        known = [*system.fields, *system.quantities]
        raise OptionError(
            f"The records hold {component!r}, which the system of --system lacks. Choose another "
            f"system, or name what stands for it with --component. {choices(component, known)}"
        )
