# A new system is a function in a file of this folder, and one line here.
from .electromagnetism import electromagnetic as electromagnetic
from .electromagnetism import maxwell as maxwell
from .electromagnetism import maxwell_debye as maxwell_debye
from .fluid import acoustic as acoustic
from .fluid import acoustic_density as acoustic_density
from .fluid import acoustic_first_order as acoustic_first_order
from .fluid import viscoacoustic as viscoacoustic
from .porous import poroelastic as poroelastic
from .pseudoacoustic import acoustic_tti as acoustic_tti
from .pseudoacoustic import acoustic_vti as acoustic_vti
from .quantities import moment_tensor as moment_tensor
from .quantities import strain_rate as strain_rate
from .solid import elastic as elastic
from .solid import elastic_tti as elastic_tti
from .solid import elastic_vti as elastic_vti
from .solid import sh as sh
from .solid import viscoelastic as viscoelastic
