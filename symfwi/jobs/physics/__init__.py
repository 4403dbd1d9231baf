"""A job's [system] and [solver], as a `System` and a `Solver`.

Equations, schemes, boundaries and integrators are looked up by name, so none is listed here.
`own_code.py` runs the user's Python files.
"""

from symfwi.jobs.physics.own_code import own_object
from symfwi.jobs.physics.solver import build_solver
from symfwi.jobs.physics.system import SYSTEMS, build_system

__all__ = ["SYSTEMS", "build_solver", "build_system", "own_object"]
