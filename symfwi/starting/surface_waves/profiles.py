"""The layers of shear velocity whose fundamental mode fits a dispersion curve."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from symfwi.data.arrays import is_positive
from symfwi.data.model import Model
from symfwi.equations.relations import gardner_density
from symfwi.errors import ModelError, ModeWarning, OptionError, check_kind
from symfwi.extras import optional
from symfwi.starting.surface_waves.curve import DispersionCurve

_LAYERS = 12
# vp / vs where vp is unknown, which is Poisson's ratio 1/3, and the least that a known vp leaves.
USUAL_RATIO = 2.0
LEAST_RATIO = 1.5
# How much ln vs is expected to rise, or to fall, from one layer to the next.
_RISE = 0.2
_FALL = 0.05
# How much ln vs may exceed what a known vp allows.
_EXCESS = 0.1
# The points in an octave of a curve that count as independent.
_INDEPENDENT = 8
# A fit is poor beyond both this fraction of the velocities and this many of their errors.
_POOR = (0.03, 2.0)


@dataclass(frozen=True)
class Profile:
    """What `invert_dispersion` finds.

    Attributes:
        model: "vs", with the "vp" and "rho" that were assumed, by depth below the ground.
        depth: Half the longest wavelength, in metres. Below it the values only continue.
        curve: The measured curve.
        velocities: The model's phase velocities at the curve's frequencies, in m/s.
    """

    model: Model
    depth: float
    curve: DispersionCurve
    velocities: NDArray

    @property
    def misfit(self) -> float:
        """The RMS difference from the curve, as a fraction of its velocities."""
        return float(np.sqrt(np.mean((self.velocities / self.curve.velocities - 1) ** 2)))

    def average(self, depth: float | None = None) -> float:
        """The time-averaged vs in m/s, down to the profile's `depth` or another, as in Vs30.

        Args:
            depth: In metres.

        Returns:
            The velocity, in m/s.

        Example:
            >>> profile = fw.invert_dispersion(curve)
            >>> profile.average(5) < profile.average(15)
            True
        """
        if not (depth is None or is_positive(depth)):
            raise OptionError(f"depth={depth!r} must be positive, in metres.")
        depths = np.linspace(0, depth or self.depth, 1000)
        return 1 / float(np.interp(depths, self.model.coordinates[0], 1 / self.model["vs"]).mean())

    def __repr__(self) -> str:
        return f"<Profile of {self.average():.0f} m/s to {self.depth:.3g} m, {self.misfit:.1%} off>"


def invert_dispersion(curve: DispersionCurve, *, vp: Model | None = None) -> Profile:
    """The smooth profile of vs whose fundamental mode fits a curve to its errors.

    It needs disba, of the extra `surface-waves`. A `ModeWarning` says if no profile fits.

    Args:
        curve: What `dispersion` gives, or `DispersionCurve.read`.
        vp: A 1D model with "vp" by depth, such as a column of a tomography. By default vp is twice
            vs. Below a water table it is much more, and vs then comes out somewhat too high.

    Returns:
        A `Profile`, with velocities in m/s.

    Example:
        >>> profile = fw.invert_dispersion(curve)
        >>> 200 < profile.average() < 280
        True
    """
    check_kind(curve, DispersionCurve, "one curve of fw.dispersion")
    if not (vp is None or (isinstance(vp, Model) and vp.ndim == 1 and "vp" in vp)):
        raise ModelError("Give vp as a 1D model, as in Model({'vp': values}, spacing).")
    profile = fitted_profile(curve, vp)
    chi = np.sqrt(np.mean(((profile.velocities - curve.velocities) / curve.errors) ** 2))
    if profile.misfit > _POOR[0] and chi > _POOR[1]:
        warnings.warn(
            f"The best profile's fundamental mode is {profile.misfit:.0%} off the curve, which "
            "may follow a higher mode in part. Look at plot.profile(profile), and narrow the "
            "frequencies= of dispersion.",
            ModeWarning,
            stacklevel=2,
        )
    return profile


def fitted_profile(curve: DispersionCurve, vp: Model | None) -> Profile:
    """Robust least squares for ln vs, with a penalty on its steps from layer to layer."""
    layers = _Layers(curve, vp)
    octaves = np.log2(curve.frequencies[-1] / curve.frequencies[0])
    weight = np.sqrt(min(1, (1 + _INDEPENDENT * octaves) / len(curve.errors)))

    def residuals(logarithms: NDArray) -> NDArray:
        misses = (layers.phase_velocities(np.exp(logarithms)) - curve.velocities) / curve.errors
        steps = np.diff(logarithms)
        excess = np.maximum(logarithms - np.log(layers.vp / LEAST_RATIO), 0)
        return np.r_[weight * misses, steps / np.where(steps > 0, _RISE, _FALL), excess / _EXCESS]

    def jacobian(logarithms: NDArray) -> NDArray:
        return optimize.approx_fprime(logarithms, residuals, 1e-3)

    fits = [
        optimize.least_squares(residuals, np.log(first), jacobian, loss="soft_l1", max_nfev=30)
        for first in layers.first_guesses()
    ]
    vs = np.exp(min(fits, key=lambda fit: fit.cost).x)
    return Profile(layers.model(vs), layers.reach, curve, layers.phase_velocities(vs))


class _Layers:
    """Layers that thicken with depth, over a half-space that lies beyond a curve's reach.

    Attributes:
        reach: Half the longest wavelength, in metres.
        vp: That of each layer in m/s, or infinite if it is unknown.
    """

    def __init__(self, curve: DispersionCurve, vp: Model | None) -> None:
        self._disba = optional("disba", "surface-waves")
        self._curve = curve
        self.reach = float(curve.wavelengths.max()) / 2
        bottoms = np.geomspace(curve.wavelengths.min() / 5, 1.3 * self.reach, _LAYERS - 1)
        self._tops = np.r_[0, bottoms]
        self._middles = (self._tops + np.r_[bottoms, 2 * self.reach]) / 2
        self.vp = np.full(_LAYERS, np.inf)
        if vp is not None:
            self.vp = np.interp(self._middles, vp.coordinates[0], vp["vp"])

    def first_guesses(self) -> list[NDArray]:
        """A wave feels the ground at about a third or a half of its length, at 0.9 of its vs."""
        order = np.argsort(self._curve.wavelengths)
        rising = np.maximum.accumulate(self._curve.velocities[order]) / 0.9
        # Love waves need a contrast, however flat the curve.
        rising *= np.linspace(1, 1.1, len(rising))
        lengths = self._curve.wavelengths[order]
        return [np.interp(self._middles, share * lengths, rising) for share in (1 / 3, 1 / 2)]

    def phase_velocities(self, vs: NDArray) -> NDArray:
        """The fundamental mode at the curve's frequencies, or zeros if there is none."""
        # disba takes speeds near 1 and steps through them evenly, so the least vs is the unit.
        unit = vs.min()
        vp, rho = self._companions(vs)
        thickness = np.diff(self._tops, append=2 * self.reach)
        modes = self._disba.PhaseDispersion(thickness / unit, vp / unit, vs / unit, rho / 1e3)
        try:
            found = modes(1 / self._curve.frequencies[::-1], wave=self._curve.wave)
        except self._disba.DispersionError:
            return np.zeros_like(self._curve.velocities)
        return unit * found.velocity[::-1]

    def model(self, vs: NDArray) -> Model:
        """The layers on a fine grid, down to the longest wavelength."""
        spacing = np.diff(self._tops).min() / 2
        depths = np.arange(0, 2 * self.reach + spacing, spacing)
        layer = np.searchsorted(self._tops, depths, side="right") - 1
        vp, rho = self._companions(vs)
        return Model({"vp": vp[layer], "vs": vs[layer], "rho": rho[layer]}, spacing)

    def _companions(self, vs: NDArray) -> tuple[NDArray, NDArray]:
        """vp and the density."""
        vp = np.where(np.isinf(self.vp), USUAL_RATIO * vs, np.maximum(self.vp, LEAST_RATIO * vs))
        return vp, gardner_density(vp, outside="clip")
