"""A user's script, which knows nothing of MPI but saves what each rank finds."""

import os
import sys
import warnings

import numpy as np

import symfwi as fw
from symfwi.modeling.prepare import prepare

warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
folder, found = sys.argv[1], {}
random = np.random.default_rng(0)


def record(label, solver, model, survey, **storages):
    (traces,) = solver.simulate(model, survey)
    observed = [{name: 0.5 * array[::-1] for name, array in traces.items()}]
    found.update({f"{label} {name}": array for name, array in traces.items()})
    for storage, memory in storages.items():
        chosen = solver.replace(storage=storage, memory=memory)
        value, gradient = chosen.gradient(model, survey, observed, wavelets=True)
        arrays = {**gradient, "value": value, "wavelets": gradient.wavelets}
        found.update({f"{label} {storage} {name}": array for name, array in arrays.items()})
    return observed


# The grid has 80 columns, so ranks meet just after the model's columns 14, 34 and 54.
rock = {"vp": 3000, "vs": 1500, "rho": 2000}
model = fw.Model({n: v * random.uniform(0.9, 1.1, (70, 24)) for n, v in rock.items()}, 10.0)
wavelet = fw.ricker(25, 1e-3, 250)
sources = [fw.Source("vz", (345, 0), wavelet), fw.Source("vx", (150, 83), wavelet)]
places = [(x, z) for x in (0, 140, 145, 150, 345, 350, 548, 690) for z in (0, 57)]
survey = fw.Survey(fw.Shot(sources, fw.Receivers(["vx", "vz"], places)), 1e-3, 250)
walls = {"all": fw.CPML(5), "top": "free"}
solid = fw.Solver(fw.equations.elastic(), boundaries=walls, dtype="float64", workers=1)
record("solid", solid, model, survey, full=None, checkpoint="4 MB")

model = fw.Model({"vp": random.uniform(2500, 3000, (40, 9, 12))}, 10.0)
source = fw.Source("p", (195, 40, 30), wavelet[:130])
survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [(70, 33, 20), (320, 60, 50)])), 1e-3, 130)
sound = fw.Solver(fw.equations.acoustic(3), boundaries=walls, workers=1)
observed = record("float32", sound, model, survey, auto=None)
found["float32 snapshot"] = sound.snapshots(model, survey, [0.08])["p"]
for _ in range(2):
    result = fw.invert(sound, model, survey, observed, iterations=1, output=f"{folder}/run")
found["float32 inverted"] = result.model["vp"] - model["vp"]
found["held"] = prepare(sound, model, survey).discrete.layout.extent[0]
np.savez(f"{folder}/{os.getpid()}.npz", **found)
