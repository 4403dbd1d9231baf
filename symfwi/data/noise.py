"""Noise for synthetic studies."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from symfwi.data.arrays import finite_array, is_count, is_positive
from symfwi.data.records import Gather, Observed
from symfwi.errors import OptionError, SurveyError, check_choice


def add_noise(
    data: Observed, snr: float, *, per: str = "gather", coloured: bool = False, seed: int = 0
) -> list[Gather]:
    """A copy of some traces with Gaussian noise.

    Args:
        data: The traces, laid out as `Solver.simulate` returns them.
        snr: The RMS of the signal over that of the noise, exactly; 10 is 20 dB.
        per: Whether that holds for each component of each "gather", or for each "trace".
        coloured: Whether the noise has the gather's own mean spectrum, so that no filter can remove
            it. The default is white.
        seed: The same seed gives the same noise.

    Returns:
        New traces, in the same layout.

    Example:
        >>> noise = fw.add_noise(observed, snr=10)[0]["p"] - observed[0]["p"]
        >>> print(f"{np.linalg.norm(noise) / np.linalg.norm(observed[0]['p']):.2f}")
        0.10
    """
    return list(with_noise(data, snr, per=per, coloured=coloured, seed=seed))


def with_noise(
    data: Iterable[Mapping[str, ArrayLike]],
    snr: float,
    *,
    per: str = "gather",
    coloured: bool = False,
    seed: int = 0,
) -> Iterator[Gather]:
    """`add_noise`, one shot after another."""
    if not is_positive(snr):
        raise OptionError(f"snr={snr!r} must be a positive ratio of amplitudes; 10 is 20 dB.")
    check_choice("per", per, ["gather", "trace"])
    if not is_count(seed, 0):
        raise OptionError(f"seed={seed!r} must be a whole number, 0 or more.")
    random = np.random.default_rng(seed)
    axis = None if per == "gather" else 1
    for index, gather in enumerate(data):
        if not isinstance(gather, Mapping) or any(np.ndim(a) != 2 for a in gather.values()):
            raise SurveyError("Give a list, with a dict of (receiver, time) arrays for each shot.")
        noisy = {}
        for name, given in gather.items():
            traces = finite_array(given, f"The {name!r} of shot {index}", SurveyError)
            noise = random.normal(size=traces.shape)
            if coloured:
                spectrum = np.linalg.norm(np.fft.rfft(traces), axis=0)
                noise = np.fft.irfft(np.fft.rfft(noise) * spectrum, traces.shape[1])
            signal_size = np.linalg.norm(traces, axis=axis, keepdims=True)
            noise_size = np.linalg.norm(noise, axis=axis, keepdims=True)
            total = traces + noise * signal_size / (snr * np.where(noise_size > 0, noise_size, 1.0))
            noisy[name] = total.astype(np.result_type(np.asarray(given), np.float32))
        yield noisy
