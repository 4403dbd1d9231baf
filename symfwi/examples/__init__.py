"""The set-ups that the tutorials and `symfwi example` share.

```python
from symfwi import examples

study = examples.demo.study()
result = study.invert(study.record())
study.errors(result.model)
```

| Name | Gives | Public data |
|---|---|---|
| `demo.study()` | Folded and faulted layers, elastic | none |
| `crosshole.study()` | Bohlen's exercise: two inclusions between two lines | none |
| `radar.study()` | Wet sand and clay between two boreholes | none |
| `marmousi.study()`, `marmousi.acoustic_study()` | Marmousi2 under water | Marmousi2 |
| `multiscale.study()` | Jacquet's multiscale inversion | Marmousi |
| `elements.line_study()` | Jacquet's 1D study, on DG elements | none |
| `elements.marmousi_study()`, `elements.marmousi_data()` | Marmousi on triangles | Marmousi |
| `source_estimation.wavelet_study()`, `.medium_study()` | Jennings's 1D study, on SBP | none |
| `photoacoustic.scan()` | An initial pressure within a ring of sensors | none |
| `seam.study()`, `seam.richardson_study()` | A section with a salt body | SEAM Phase I |
| `volume.study()` | Beds, a channel and a lens in 3D, acoustic | none |
| `foothills.foothills()`, `foothills.survey(model)` | A shot under mountains | Foothills |
| `hammer.files()`, `hammer.published_picks()` | A real hammer line; its picks | PyRefra's |
| `radar.published_picks()` | The picks of a real survey between boreholes | BhTomoPy's |
| `refraction.shot_files()`, `refraction.write_job(folder)` | A real land line | Refrapy's |
| `refraction.starting_model(job)`, `refraction.Arrivals` | Its start; its picks | Refrapy's |
| `field.Published(picks, models, held_out)` | Such picks beside rays through models | |
| `traveltimes.first_arrivals(...)` | The times of the fastest paths | |
| `datasets.fetch(name)` | The path of a public file | |

A `Study` holds a solver, a true and a starting model, a survey and the options of an inversion.
Public data is not part of symfwi: it is read from `SYMFWI_DATA`, or downloaded on first use.
"""

from __future__ import annotations

import importlib
from typing import Any

__all__ = [
    "Study",
    "crosshole",
    "datasets",
    "demo",
    "elements",
    "field",
    "foothills",
    "hammer",
    "marmousi",
    "multiscale",
    "photoacoustic",
    "radar",
    "refraction",
    "seam",
    "source_estimation",
    "traveltimes",
    "ultrasound",
    "volume",
]


def __getattr__(name: str) -> Any:
    # Each loads on first use, so that fetching a file does not import the solver and the figures.
    if name == "Study":
        return importlib.import_module(f"{__name__}.study").Study
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
