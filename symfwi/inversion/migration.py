"""Images of what scatters waves in a background model."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

from symfwi.data.arrays import is_count
from symfwi.data.model import Model
from symfwi.data.records import Observed
from symfwi.data.survey import Survey
from symfwi.errors import OptionError
from symfwi.inversion.linear import Jacobian
from symfwi.inversion.scaling import illumination, volumes
from symfwi.inversion.unknowns import Mask
from symfwi.modeling.solver import Solver, check_solver


def migrate(
    solver: Solver,
    model: Model,
    survey: Survey,
    observed: Observed,
    *,
    parameters: Iterable[str] | None = None,
    mask: Mask | None = None,
    iterations: int = 1,
    scattered: bool = False,
) -> dict[str, NDArray]:
    """The change of a background model whose Born traces explain the data, in the model's units.

    One iteration is reverse-time migration, corrected for illumination and scaled to fit. More are
    least-squares migration by LSQR.

    Args:
        solver: The system and its discretisation.
        model: The background model.
        survey: The shots.
        observed: The traces, laid out as `solver.simulate` returns them.
        parameters: The parameters to image; all by default.
        mask: True where the image may differ from zero.
        iterations: Each costs about two gradients.
        scattered: Whether the background's own waves are already out of the data.
    """
    check_solver(solver)
    if not is_count(iterations):
        raise OptionError(f"iterations={iterations!r} must be a whole number, 1 or more.")
    if solver.storage == "auto":
        # An image needs no exact transpose, and sampling is the faster way where it fits.
        solver = solver.replace(storage=solver.plan(model, survey, parameters=parameters).storage)
    jacobian = Jacobian(solver, model, survey, parameters=parameters, mask=mask)
    data = jacobian.pack_data(observed)
    if not scattered:
        data -= jacobian.pack_data(solver.simulate(model, survey))
    if not data.any():
        return jacobian.unpack_model(np.zeros(jacobian.shape[1]))

    noise = jacobian.rmatvec(np.random.default_rng(0).normal(size=len(data)))
    unknowns, scale = jacobian._unknowns, np.zeros(len(noise))
    for name, part in unknowns.parts.items():
        if noise[part].any():
            scale[part] = (illumination(unknowns, name, noise) * volumes(unknowns)[part]) ** -0.5
    size = np.linalg.norm(data)
    scaled = jacobian @ aslinearoperator(sparse.diags_array(scale))
    found = lsqr(scaled, data / size, atol=0, btol=0, conlim=0, iter_lim=iterations)[0]
    return jacobian.unpack_model(size * scale * found)
