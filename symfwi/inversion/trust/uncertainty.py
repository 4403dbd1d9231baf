"""The posterior about an inversion's result, linearised and of low rank.

It is the Gaussian whose inverse covariance is the prior's plus the Gauss-Newton Hessian of the data
over their noise (Tarantola, 2005; Bui-Thanh, Ghattas, Martin and Stadler, 2013).
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count, is_positive
from symfwi.data.model import Model
from symfwi.data.mute import Mute
from symfwi.data.records import Observed
from symfwi.data.survey import Survey
from symfwi.data.units import with_unit
from symfwi.errors import OptionError, RankWarning, choices
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.bounds import Mask
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.problem.weights import Weights
from symfwi.inversion.trust.gaussian import GaussianPrior
from symfwi.inversion.trust.probing import Probing, counted
from symfwi.inversion.trust.sketch import LowRank, Sketch
from symfwi.modeling.shots.misfit import Misfit
from symfwi.modeling.solver import Solver

# The default prior: this fraction of each value, correlated over this fraction of a wavelength.
PRIOR_FRACTION = 0.1
_PRIOR_WAVELENGTHS = 0.25
# The default probes take the work of four bands of 15 iterations. A problem so small that more fit
# into some seconds, counted in updates of a value, gets those.
_PROBES = 30
_MOST_PROBES = 200
_CHEAP = 2e9
# The missed information below which the probes stop, and above which they were too few. Both count
# in the root of the number of patterns that the data decide, over which it is spread. The
# deviations are then off by up to about 1.5 and 4 %.
_ENOUGH = 0.2
_TOO_MUCH = 0.45
# A cell is unsettled if its deviation fell by this fraction during the last third of the probes.
_FALLING = 0.05

LINEARISED = (
    "This is a linearised estimate. It holds as far as the traces change linearly within these "
    "deviations, and knows nothing of other minima, skipped cycles or wrong physics."
)


@dataclass(frozen=True, repr=False)
class Posterior:
    """A linearised estimate of how far the true model may lie from an inversion's result.

    Attributes:
        model: The result, on which it is centred.
        std: By parameter, the standard deviation in each cell, in the parameter's unit.
        prior_std: The same before the data.
        prior_length: The prior's correlation length along each axis, in metres.
        noise: The standard deviation of each component's samples that was given or estimated.
        eigenvalues: Those of the Hessian against the prior, from the largest down. The data decide
            each pattern whose value exceeds 1.
        probes: The Hessian products that it took.
        converged: Whether their rank sufficed. If not, `std` is an upper bound.
        unsettled: By parameter, the cells in which `std` was then still falling by more than 5 %.

    Example:
        >>> posterior = fw.uncertainty(solver, true, survey, observed, {"vp": 50}, 100, noise=0.01)
        >>> len(posterior.sample(3)), len(posterior.summary()) > 0
        (3, True)
    """

    model: Model
    std: dict[str, NDArray]
    prior_std: dict[str, NDArray]
    prior_length: tuple[float, ...]
    noise: dict[str, float]
    eigenvalues: NDArray
    probes: int
    converged: bool
    unsettled: dict[str, NDArray]
    _covariance: LowRank
    _random: np.random.Generator = field(compare=False)

    def sample(self, count: int, *, seed: int | None = None) -> list[Model]:
        """Some models that fit the prior and the data alike. Each call without a seed gives others.

        They are Gaussian, so they heed no bounds.

        Args:
            count: The number of models.
            seed: The same seed gives the same models.

        Returns:
            A list of models.
        """
        if not is_count(count):
            raise OptionError(f"count={count!r} must be a whole number of samples, 1 or more.")
        random = self._random if seed is None else np.random.default_rng(seed)
        changes = (self._covariance.draw(random) for _ in range(count))
        return [
            self.model.replace({name: self.model[name] + change[name] for name in change})
            for change in changes
        ]

    def summary(self) -> list[str]:
        """What it rests on and how far it holds, in sentences.

        Returns:
            A list of sentences.
        """
        lengths = " by ".join(with_unit(length, "m") for length in dict.fromkeys(self.prior_length))
        decided = np.sum(self.eigenvalues / (1 + self.eigenvalues))
        sentences = [
            f"The prior is Gaussian, with a correlation length of {lengths}. The data decide "
            f"{decided:.0f} of its patterns, found with {self.probes} probes."
        ]
        for name, std in self.std.items():
            free = self.prior_std[name] > 0
            low, middle = np.quantile(std[free] / self.prior_std[name][free], [0.1, 0.5])
            sentences.append(
                f"Of the prior's deviation of {name}, {middle:.0%} is left in the median cell, and "
                f"{low:.0%} or less in the best tenth."
            )
        return [*sentences, *([] if self.converged else [_too_low(self)]), LINEARISED]

    def __repr__(self) -> str:
        return f"<Linearised posterior of {', '.join(self.std)}, of rank {len(self.eigenvalues)}>"

    def __str__(self) -> str:
        return "\n".join(self.summary())


def uncertainty(
    solver: Solver,
    model: Model,
    survey: Survey,
    observed: Observed,
    prior_std: Mapping[str, ArrayLike] | None = None,
    prior_length: float | Sequence[float] | None = None,
    noise: float | Mapping[str, float] | None = None,
    *,
    band: Corners = None,
    mask: Mask | None = None,
    misfit: Misfit | str = "l2",
    weights: Weights = None,
    mutes: Sequence[Mute] | Mute = (),
    wavelets: Wavelets | str = "known",
    probes: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Posterior:
    """The linearised posterior about a model: its standard deviation, and samples from it.

    The prior's correlation at a distance r is `exp(-r² / (2 prior_length²))`. A `RankWarning` says
    if the probes were too few, and the deviations are then upper bounds.

    Args:
        solver: The system and its discretisation.
        model: The result of an inversion.
        survey: The shots that it fitted.
        observed: Their data.
        prior_std: The standard deviation before the data, for each parameter that is uncertain: a
            number or an array, in its unit. The default is a tenth of every parameter's values.
        prior_length: The prior's correlation length in metres, or one by axis. The default is a
            quarter of a wavelength.
        noise: The standard deviation of the samples, or one by component, after any weights. By
            default it is estimated from the residuals, with their correlation.
        band: The band that was fitted, as in a `Stage`.
        mask: True where the model is uncertain.
        misfit: The traces count at unit norm if it ignores their sizes, and else as they are.
        weights: As in `invert`.
        mutes: As in `invert`.
        wavelets: With "estimate", each shot's wavelet is uncertain too.
        probes: The most Hessian products, each of which costs two gradients. The default is 30, or
            more where they take only seconds.
        seed: Chooses the probes and the samples.
        progress: Whether to show progress on a terminal.

    Returns:
        A `Posterior`, with standard deviations in the parameters' units.

    Example:
        >>> posterior = fw.uncertainty(solver, true, survey, observed, {"vp": 50}, 100, noise=0.01)
        >>> bool(posterior.std["vp"].min() < 25)
        True
    """
    if not isinstance(prior_std, Mapping | None):
        raise OptionError("Give prior_std by parameter, as in {'vp': 100}.")
    options = {"mask": mask, "misfit": misfit, "weights": weights, "mutes": mutes, "seed": seed}
    probing = Probing.of(
        solver, model, survey, observed, band, parameters=prior_std, wavelets=wavelets, **options
    )
    if probes is None:
        probes = int(np.clip(_CHEAP / probing.updates, _PROBES, _MOST_PROBES))
    return posterior_of(probing, prior_std, prior_length, noise, probes, seed, progress)


def posterior_of(
    probing: Probing,
    prior_std: Mapping[str, ArrayLike] | None,
    prior_length: float | Sequence[float] | None,
    noise: float | Mapping[str, float] | None,
    probes: int,
    seed: int,
    progress: bool,
) -> Posterior:
    """`uncertainty` for shots that are set up."""
    if not is_count(probes):
        raise OptionError(f"probes={probes!r} must be a whole number, 1 or more.")
    deviations = _deviations(probing, prior_std)
    lengths = _lengths(probing, prior_length)
    prior = GaussianPrior(probing.model.cells, deviations, lengths)
    if noise is None:
        probing.estimate_noise()
    else:
        probing.noise = _given_noise(noise, probing.components)

    random = np.random.default_rng(seed)
    sketch = Sketch(probing, prior)
    missed: list[float] = []
    for _ in counted(range(probes), "Uncertainty", progress):
        missed.append(sketch.add(sketch.draw(random)))
        # One probe may miss what is left by chance.
        left = np.mean(missed[-3:]) / math.sqrt(1 + sketch.decided)
        if len(missed) > 2 and left < _ENOUGH:
            break

    covariance = LowRank(prior, sketch.rows)
    std = covariance.std()
    converged = bool(left < _TOO_MUCH)
    earlier = std
    if not converged:
        rows = len(probing.groups) * (2 * len(missed) // 3)
        earlier = LowRank(prior, sketch.rows[:rows]).std() if rows else deviations
    posterior = Posterior(
        model=probing.model,
        std=std,
        prior_std=deviations,
        prior_length=lengths,
        noise=dict(probing.noise),
        eigenvalues=covariance.eigenvalues,
        probes=len(missed),
        converged=converged,
        unsettled={name: std[name] < (1 - _FALLING) * earlier[name] for name in std},
        _covariance=covariance,
        _random=random,
    )
    if not converged:
        warnings.warn(_too_low(posterior), RankWarning, stacklevel=3)
    return posterior


def _too_low(posterior: Posterior) -> str:
    unsettled = sum(map(np.count_nonzero, posterior.unsettled.values()))
    share = unsettled / sum(map(np.count_nonzero, posterior.prior_std.values()))
    return (
        f"A rank of {len(posterior.eigenvalues)} is too low for all that the data say, so the "
        f"deviations are upper bounds. In {share:.0%} of the cells they still fell by more than "
        f"{_FALLING:.0%} over the last third of the probes. Raise probes from {posterior.probes}, "
        "or state a longer prior_length."
    )


def _deviations(probing: Probing, given: Mapping[str, ArrayLike] | None) -> dict[str, NDArray]:
    """The prior's, shaped like each parameter, and zero where that is fixed."""
    deviations = {}
    for name, free in probing.free.items():
        default = PRIOR_FRACTION * np.abs(probing.model[name])
        label = f"The prior_std of {name!r}"
        std = default if given is None else finite_array(given[name], label, OptionError)
        if std.shape not in ((), free.shape) or (std < 0).any():
            raise OptionError(f"{label} must be a positive number, or an array of {free.shape}.")
        if (free * std).any():
            deviations[name] = np.asarray(free * std, float)
        elif given is not None:
            raise OptionError(f"{label} is zero in all cells that may change. Leave it out.")
    if not deviations:
        raise OptionError("The parameters are zero, so no prior follows from them. Give prior_std.")
    return deviations


def _lengths(probing: Probing, given: float | Sequence[float] | None) -> tuple[float, ...]:
    model = probing.model
    if given is None:
        given = max(_PRIOR_WAVELENGTHS * probing.wavelength, min(model.spacing))
    lengths = finite_array(given, "prior_length", OptionError)
    if lengths.shape not in ((), (model.ndim,)) or (lengths <= 0).any():
        raise OptionError(f"prior_length={given!r} must be a length in metres, or one by axis.")
    return tuple(np.broadcast_to(lengths, model.ndim).astype(float).tolist())


def _given_noise(given: float | Mapping[str, float], components: list[str]) -> dict[str, float]:
    noise = dict(given) if isinstance(given, Mapping) else dict.fromkeys(components, given)
    for name in noise.keys() - set(components):
        raise OptionError(
            f"noise names {name!r}, which is not recorded. {choices(name, components)}"
        )
    for name in components:
        if not is_positive(noise.get(name)):
            raise OptionError(f"noise must give {name!r} a positive standard deviation.")
    return {name: float(std) for name, std in noise.items()}
