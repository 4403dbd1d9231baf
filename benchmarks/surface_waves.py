"""Dispersion curves, profiles and Q of random three-layer sites, against the truth."""

import runpy
import warnings
from pathlib import Path

import numpy as np
from measure import table

import symfwi as fw
from symfwi.starting.properties.decay import surface_wave_loss
from symfwi.starting.surface_waves.extraction import Line

SITES = Path(__file__).parents[1] / "tests" / "layered_sites.py"
# No default was chosen on these sites.
SEEDS = range(100, 150)


def errors(site, records):
    """The curve's RMS and worst relative error, and those of the averaged vs and of Q."""
    curve = fw.dispersion(records)
    misses = curve.velocities / site.phase_velocities(curve.frequencies) - 1
    profile = fw.invert_dispersion(curve)
    return [
        np.sqrt(np.mean(misses**2)),
        np.abs(misses).max(),
        abs(profile.average() / site.average_vs(profile.depth) - 1),
        abs(surface_wave_loss(Line.of(records), profile) * site.q - 1),
    ]


def report():
    sites = runpy.run_path(str(SITES))
    cases = map(sites["random_site"], SEEDS)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = np.array([errors(site, sites["shoot"](site, **survey)) for site, survey in cases])
    limits = {
        "The curve, RMS": 0.02,
        "Its worst point": 0.02,
        "Time-averaged vs": 0.1,
        "1 / Q": 0.3,
    }
    rows = [
        [name, f"{np.median(e):.1%}", f"{e.max():.1%}", f"{np.sum(e < limit)} within {limit:.0%}"]
        for (name, limit), e in zip(limits.items(), found.T)
    ]
    table(["Error of", "Median", "Largest", f"Of {len(SEEDS)} sites"], rows)
    print(f"\n{sum(w.category is fw.errors.ModeWarning for w in caught)} warned of a higher mode.")


if __name__ == "__main__":
    report()
