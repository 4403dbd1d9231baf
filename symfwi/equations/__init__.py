"""The built-in physics. Each system is plain SymPy, with no code of its own in the compiler."""

from symfwi.equations.electromagnetism import electromagnetic, maxwell
from symfwi.equations.fluid import acoustic, acoustic_density, acoustic_first_order, viscoacoustic
from symfwi.equations.quantities import moment_tensor, strain_rate
from symfwi.equations.solid import elastic, elastic_tti, elastic_vti, sh, viscoelastic

__all__ = [
    "acoustic",
    "acoustic_density",
    "acoustic_first_order",
    "elastic",
    "elastic_tti",
    "elastic_vti",
    "electromagnetic",
    "maxwell",
    "moment_tensor",
    "sh",
    "strain_rate",
    "viscoacoustic",
    "viscoelastic",
]
