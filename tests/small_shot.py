"""The quickest problem to compile and run, for tests of the machinery around kernels."""

import numpy as np

import symfwi as fw

# Half the speed times the peak of the wavelet's integral.
PEAK = 1000 / (np.pi * 15 * np.sqrt(2 * np.e))


def small_shot(cells=60):
    model = fw.Model({"vp": np.full(cells, 2000.0)}, 5.0)
    shot = fw.Shot(fw.Source("p", 50.0, fw.ricker(15, 1e-3, 200)), fw.Receivers("p", [150.0]))
    return fw.Solver(fw.equations.acoustic(1)), model, fw.Survey([shot], 1e-3, 200)
