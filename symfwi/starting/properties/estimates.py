"""A value for each parameter of the built-in systems, and where it came from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import constants

from symfwi.data.model import Model
from symfwi.equations.relations import brocher_vs, gardner_density
from symfwi.errors import SurveyError
from symfwi.starting.properties import decay
from symfwi.starting.properties.shear import shear_velocity
from symfwi.starting.properties.site import Site
from symfwi.starting.surface_waves.profiles import LEAST_RATIO, USUAL_RATIO

# The range of Q. The highest stands for no loss, and leaves an inversion something to change.
_Q = (5.0, 500.0)
_WATER_DENSITY = 1025.0
# No sound is faster than this, and no radar wave slower, in m/s.
_SOUND = 1e5
# First breaks above this fraction of the speed of light came through the air.
_AIR_WAVE = 0.85


class Estimate(NamedTuple):
    """A number or an array, and where it came from."""

    value: Any
    origin: str


class Estimates:
    """The parameters of a system on a grid.

    Args:
        site: What the records show.
        grid: The cells.
        names: The system's parameters.
        given: The user's values, as `starting_model` takes them.
    """

    def __init__(
        self, site: Site, grid: Model, names: Collection[str], given: Mapping[str, Any]
    ) -> None:
        self.site = site
        self.grid = grid
        self._names = names
        self._given = given
        self._rules = rules(names)
        self._in_water = None if site.water is None else site.water.below_floor(grid) <= 0
        self._known: dict[str, Estimate] = {}

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._known:
            if name in self._given:
                given = self._given[name]
                value = given(self.speed.value) if callable(given) else given
                self._known[name] = Estimate(self.grid.replace({name: value})[name], "Given.")
            else:
                self._known[name] = self._rules[name](self)
        return self._known[name]

    @cached_property
    def speed(self) -> Estimate:
        """That of the first arrivals."""
        site = self.site
        typical = np.median(site.picks.offsets / np.maximum(site.picks.times, 1e-300))
        radar = is_electric(self._names)
        if (typical > _SOUND) != radar:
            raise SurveyError(
                f"The first breaks travel at about {typical:.3g} m/s, which no "
                f"{'radar' if radar else 'seismic'} wave does. Check the system, and the units of "
                "the records' times and positions."
            )
        if radar and typical > _AIR_WAVE * constants.c:
            raise SurveyError(
                "The first breaks came through the air, and say nothing of the ground. Give picks= "
                "of the ground wave, or values={'epsilon': ...} in F/m."
            )
        origin = f"Tomography of {len(site.tomogram.times)} first breaks"
        origin += f", which it fits to {site.tomogram.rms:.2g} s RMS"
        if site.water is not None:
            depth = site.water.floor[:, 1].mean()
            origin += f", below {depth:.3g} m of water at {site.water.speed:.0f} m/s"
            origin += f" ({site.water.origin})"
        return Estimate(
            self._wet(site.speed(self.grid), site.water.speed if site.water else 0), f"{origin}."
        )

    def _vp(self) -> Estimate:
        speeds, origin = self.speed
        if "vs" not in self._names or ("vs" not in self._given and not self.site.profiles):
            return self.speed
        vp = np.maximum(speeds, LEAST_RATIO * self["vs"].value)
        raised = np.mean((vp > speeds)[~self.grid.air])
        if raised:
            origin += f" It is raised to {LEAST_RATIO} vs in {raised:.1%} of the cells."
        return Estimate(vp, origin)

    def _vs(self) -> Estimate:
        if "vp" not in self._names:
            # Without P waves, the first arrivals are shear waves.
            return self.speed
        vp = self._p_speed
        profiles = self.site.profiles
        if self.site.water is not None:
            vs = self._wet(brocher_vs(vp, outside="clip"), 0.0)
            return Estimate(vs, "Assumed from vp, by Brocher's (2005) relation; zero in the water.")
        if not profiles:
            reason = "the records show no surface wave"
            return Estimate(vp / USUAL_RATIO, f"Assumed to be vp / {USUAL_RATIO:g}: {reason}.")
        vs = shear_velocity(profiles, self.grid, vp)
        if "vp" in self._given:
            vs = np.minimum(vs, vp / LEAST_RATIO)
        return Estimate(
            vs,
            f"Dispersion of {profiles[0].curve.wave.title()} waves at {len(profiles)} place(s), "
            f"fitted to {np.mean([profile.misfit for profile in profiles]):.1%}. Below "
            f"{np.mean([profile.depth for profile in profiles]):.3g} m it follows vp.",
        )

    def _rho(self) -> Estimate:
        shear_alone = "vs" in self._names and "vp" not in self._names
        vp = self._p_speed * (USUAL_RATIO if shear_alone else 1)
        rho = self._wet(gardner_density(vp, outside="clip"), _WATER_DENSITY)
        return Estimate(rho, "Assumed from vp, by Gardner's relation within 1500 to 6100 m/s.")

    @cached_property
    def _quality(self) -> Estimate:
        """One Q for all the ground and both kinds of wave."""
        site = self.site
        if "vs" in self._names and site.line is not None and site.profiles:
            evidence = "the decay of the surface waves with offset, less their spreading"
            loss = decay.surface_wave_loss(site.line, site.profiles[len(site.profiles) // 2])
        else:
            evidence = "the first arrivals' loss of high frequencies with offset"
            loss = decay.body_wave_loss(self._arrivals(), site.records.dt, site.frequency)
        if loss <= 1 / _Q[1]:
            return Estimate(_Q[1], f"Assumed to be high: there is no sign of {evidence}.")
        return Estimate(self._wet(max(1 / loss, _Q[0]), _Q[1]), f"From {evidence}.")

    def _epsilon(self) -> Estimate:
        speeds, origin = self.speed
        mu = self["mu"].value if "mu" in self._names else constants.mu_0
        return Estimate(1 / (mu * np.minimum(speeds, constants.c) ** 2), origin)

    def _sigma(self) -> Estimate:
        """In a poor conductor α = σ / (2 ε v), and Q = ω ε / σ."""
        epsilon = float(np.median(self["epsilon"].value))
        sigma = 2 * decay.absorption(self._arrivals()) * np.sqrt(epsilon / constants.mu_0)
        least = 2 * np.pi * self.site.frequency * epsilon / _Q[1]
        if sigma < least:
            return Estimate(least, "Assumed to be low: spreading explains the decay with offset.")
        return Estimate(sigma, "From the decay of the first arrivals with offset, less spreading.")

    @property
    def _p_speed(self) -> NDArray:
        """The speed that the relations go by."""
        speed = (
            self["vp"] if "vp" in self._given and not callable(self._given["vp"]) else self.speed
        )
        return np.broadcast_to(speed.value, self.grid.shape)

    def _arrivals(self) -> Iterator[decay.Arrivals]:
        site = self.site
        picks = site.picks if site.water is None else site.water.refractions(site.picks)
        return decay.first_arrivals(site.records, site.component, picks, site.frequency)

    def _wet(self, rock: ArrayLike, water: float) -> Any:
        """Values of the rock, with another in any water."""
        return rock if self._in_water is None else np.where(self._in_water, water, rock)


def is_electric(names: Collection[str]) -> bool:
    """Whether these are the parameters of an electromagnetic system, and not Thomsen's."""
    return "epsilon" in names and "vp" not in names


def rules(names: Collection[str]) -> dict[str, Callable[[Estimates], Estimate]]:
    """The rule for each name that has one, in a system with some parameters."""
    if is_electric(names):
        vacuum = Estimate(constants.mu_0, "Assumed to be that of a vacuum.")
        return {"epsilon": Estimates._epsilon, "mu": lambda _: vacuum, "sigma": Estimates._sigma}
    isotropic = Estimate(0.0, "Assumed to be zero, as in isotropic ground.")
    return {
        "vp": Estimates._vp,
        "vs": Estimates._vs,
        "rho": Estimates._rho,
        **dict.fromkeys(["Q", "Qp", "Qs"], lambda estimates: estimates._quality),
        **dict.fromkeys(["epsilon", "delta", "gamma", "theta", "phi"], lambda _: isotropic),
    }
