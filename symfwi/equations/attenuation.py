"""Standard linear solids fitted to a constant quality factor."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.errors import OptionError

# The weights are exact least-squares fits at this Q and at infinite Q, and rational in between.
_ANCHOR_Q = 15.0


class Relaxation:
    """The modulus `M(ω) = M_unrelaxed * (1 - sum(weight / (1 + iω * time)))`.

    The relaxation frequencies are spread evenly over the logarithm of the band, and the weights
    solve the linear least-squares problem of Emmerich and Korn (1987) for a constant Q.
    """

    def __init__(self, band: tuple[float, float], mechanisms: int, reference: float | None) -> None:
        if np.shape(band) != (2,) or not 0 < band[0] < band[1] < math.inf:
            raise OptionError(f"band={band!r} must be two rising positive frequencies, in Hz.")
        if not isinstance(mechanisms, int) or mechanisms < 1:
            raise OptionError(f"mechanisms={mechanisms!r} must be a whole number, 1 or more.")
        centre = math.sqrt(band[0] * band[1])
        self._reference = centre if reference is None else reference
        if not self._reference > 0:
            raise OptionError(f"reference={reference!r} must be a positive frequency, in Hz.")
        # Mechanisms that crowd closer than this would get weights of alternating sign.
        spread = max((band[1] / band[0]) ** (1 / max(mechanisms - 1, 1)), 3.5)
        corners = centre * spread ** (np.arange(mechanisms) - (mechanisms - 1) / 2)
        self.times = [float(1 / (2 * math.pi * f)) for f in corners]
        ratios = np.geomspace(*band, 50)[:, None] / corners
        weak = _fit(ratios, 0.0)
        strong = _fit(ratios, 1 / _ANCHOR_Q)
        if min(weak.min(), strong.min()) <= 0:
            raise OptionError(
                f"{mechanisms} mechanisms are more than the band {band} can tell apart. Use fewer: "
                "three cover two decades."
            )
        self._scales = weak.tolist()
        self._offsets = (_ANCHOR_Q * (weak / strong - 1)).tolist()

    def weights(self, q: sp.Expr) -> list[sp.Expr]:
        """The fraction of the unrelaxed modulus that each mechanism relaxes."""
        return [scale / (q + offset) for scale, offset in zip(self._scales, self._offsets)]

    def stiffening(self, q: sp.Expr) -> sp.Expr:
        """The unrelaxed modulus over `rho * velocity**2` at the reference frequency.

        With m = M(ω) / M_unrelaxed, the phase slowness is `Re(sqrt(rho / M))`, so the ratio is

            Re(1 / sqrt(m))² = (|m| + Re(m)) / (2 |m|²)
        """
        if math.isinf(self._reference):
            return sp.S.One
        phases = [2 * math.pi * self._reference * time for time in self.times]
        mechanisms = list(zip(self.weights(q), phases))
        real = 1 - sum(weight / (1 + phase**2) for weight, phase in mechanisms)
        imaginary = sum(weight * phase / (1 + phase**2) for weight, phase in mechanisms)
        squared = real**2 + imaginary**2
        return (sp.sqrt(squared) + real) / (2 * squared)


def _fit(ratios: NDArray, loss: float) -> NDArray:
    """The weights times Q, for `loss = 1 / Q`.

    `ratios` holds r = ω * time, indexed [frequency, mechanism]. `Im(M) = Re(M) / Q` asks for

        sum(weight * Q * (r + 1 / Q) / (1 + r²)) = 1        at each frequency
    """
    matrix = (ratios + loss) / (1 + ratios**2)
    return np.linalg.lstsq(matrix, np.ones(len(ratios)), rcond=None)[0]
