"""Small inversions of unlike ground and unlike surveys, each from a smooth start.

All have three bands, an octave or so apart, and their sources and receivers lie on cells.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

import symfwi as fw
from symfwi.examples import Study, datasets, seam

SHAPE = (90, 36)
LAYER = 10
# The position of each cell, as shares of the model's width and depth.
X, Z = np.meshgrid(*(np.linspace(0, 1, count) for count in SHAPE), indexing="ij")


def surface_study(vp, spacing, frequency, *, blur=6, shots=12, top=3, reach=None):
    """Shots along a line of receivers, of which those within `reach` cells record."""
    columns = np.arange(2, len(vp) - 2)
    places = np.linspace(3, len(vp) - 4, shots).round()
    spreads = [columns[np.abs(columns - place) <= (reach or np.inf)] for place in places]
    cells = [((place, 1), [(x, 1) for x in spread]) for place, spread in zip(places, spreads)]
    mask = np.broadcast_to(np.arange(vp.shape[1]) >= top, vp.shape)
    return _study(vp, spacing, frequency, cells, mask, blur)


def _study(vp, spacing, frequency, cells, mask, blur):
    """`cells` has each shot's source and receivers. The start is the blurred slowness."""
    start = np.where(mask, 1 / gaussian_filter(1 / vp, blur, mode="nearest"), vp)
    bounds = 0.8 * vp.min(), 1.15 * vp.max()
    dt = 0.5 * spacing / bounds[1]
    seconds = 1.1 * np.hypot(*vp.shape) * spacing * np.mean(1 / vp) + 2 / frequency
    nt = 10 * round(seconds / dt / 10)
    wavelet = fw.ricker(frequency, dt, nt)
    shots = [
        fw.Shot(
            fw.Source("p", spacing * np.array(source), wavelet),
            fw.Receivers("p", spacing * np.array(receivers)),
        )
        for source, receivers in cells
    ]
    return Study(
        solver=fw.Solver(fw.equations.acoustic(), space=fw.Staggered(8), boundaries=fw.CPML(LAYER)),
        true=fw.Model({"vp": vp}, spacing),
        start=fw.Model({"vp": start}, spacing),
        survey=fw.Survey(shots, dt, nt),
        bands=[0.5 * frequency, frequency, 1.7 * frequency],
        iterations=10,
        bounds={"vp": bounds},
        mask=mask,
        window=np.s_[6:-6, :-6],
    )


def _faulted_layers():
    depth = Z + 0.06 * np.sin(7 * X) - 0.12 * (X + 0.25 * Z > 0.62)
    speeds = np.array([1700, 2000, 2350, 2200, 2700, 3100, 2900.0])
    return speeds[np.digitize(depth, [0.16, 0.3, 0.42, 0.52, 0.64, 0.8])]


def faults():
    return surface_study(_faulted_layers(), 20.0, 9)


def streamer():
    """A spread that moves with its 24 shots."""
    return surface_study(_faulted_layers()[::-1], 20.0, 9, shots=24, reach=45)


def lenses():
    """A fast lens and a slow channel in a gradient, under only six shots."""
    lens = 450 * np.exp(-(((X - 0.33) / 0.09) ** 2) - ((Z - 0.45) / 0.12) ** 2)
    channel = -350 * (((X - 0.68) / 0.1) ** 2 + ((Z - 0.3) / 0.2) ** 2 < 1) * (Z > 0.3)
    return surface_study(1800 + 1500 * Z + lens + channel, 20.0, 9, blur=9, shots=6)


def blobs():
    """Smooth bodies on the default scheme, in cells so fine that every band has a coarse grid."""
    rough = gaussian_filter(np.random.default_rng(3).normal(size=SHAPE), 3.5)
    vp = (2000 + 900 * Z) * (1 + 0.05 * rough / rough.std() * np.clip(5 * Z - 0.4, 0, 1))
    study = surface_study(vp, 10.0, 8, blur=12, shots=10)
    return replace(study, solver=study.solver.replace(space=fw.Staggered()))


def slow_zone():
    """A low-velocity zone under a fast lid."""
    depth = Z + 0.1 * (X - 0.5)
    speeds = np.array([2000, 2700, 2100, 2900, 3300.0])
    return surface_study(speeds[np.digitize(depth, [0.18, 0.36, 0.56, 0.76])], 25.0, 8)


def near_surface():
    """Soil over rough bedrock, with no cell held fixed."""
    rough = gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), (4, 1.5))
    soil = (400 + 900 * Z) * (1 + 0.07 * rough / rough.std())
    vp = np.where(Z - 0.1 * np.sin(9 * X) > 0.5, 1300.0, soil)
    return surface_study(vp, 1.0, 45, blur=4, top=0)


def crosshole():
    """Dipping beds between two boreholes."""
    x, z = np.indices((40, 70))
    beds = np.random.default_rng(2).uniform(2200, 2900, 14)
    vp = beds[((z + 0.3 * x) // 7).astype(int)] - 300 * (np.hypot(x - 22, z - 38) < 5)
    cells = [((1, depth), [(38, row) for row in range(2, 68)]) for depth in range(4, 68, 4)]
    study = _study(vp, 2.0, 120, cells, (x > 1) & (x < 38), 9)
    return replace(study, window=np.s_[2:-2, 6:-6])


def marmousi():
    return surface_study(datasets.marmousi(3)["vp"][100:190, :36].astype(float), 36.0, 4.5)


def foothills():
    line = np.loadtxt(datasets.fetch("foothills/Foothill_801_321_25m.dat"))
    return surface_study(line[250:520:3, 60:168:3], 75.0, 5)


def salt():
    return surface_study(seam.section()["vp"][:, :36].astype(float), 100.0, 1.6, blur=4)


def elastic():
    """The faulted layers for vp and vs, whose ratio varies, from explosions into geophones."""
    scalar = surface_study(1.4 * _faulted_layers(), 28.0, 4.5)

    def solid(model):
        vp = model["vp"]
        return fw.Model({"vp": vp, "vs": 0.7 * vp - 350, "rho": np.full(SHAPE, 2000.0)}, 28.0)

    survey = scalar.survey
    nt = 10 * round(0.13 * survey.nt)
    wavelet = fw.ricker(4.5, survey.dt, nt)
    geophones = fw.Receivers(["vx", "vz"], survey[0].positions["p"])
    guns = [fw.Source("explosion", shot.sources[0].position, wavelet) for shot in survey]
    return replace(
        scalar,
        solver=fw.Solver(fw.equations.elastic(), boundaries=fw.CPML(LAYER)),
        true=solid(scalar.true),
        start=solid(scalar.start),
        survey=fw.Survey([fw.Shot(gun, geophones) for gun in guns], survey.dt, nt),
        bounds=scalar.bounds | {"vs": (1050, 3000)},
    )


GROUNDS = [
    faults,
    streamer,
    lenses,
    blobs,
    slow_zone,
    near_surface,
    crosshole,
    marmousi,
    foothills,
    salt,
    elastic,
]
