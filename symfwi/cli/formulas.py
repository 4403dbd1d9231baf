"""`symfwi derive`: what symfwi makes of a system."""

from __future__ import annotations

from pathlib import Path
from textwrap import indent

from symfwi.errors import OptionError
from symfwi.jobs.keys import schema
from symfwi.jobs.physics import build_system
from symfwi.jobs.setup import Setup
from symfwi.modeling.solver import Solver
from symfwi.symbolic.system import System


def derivation(name: str, format: str, ndim: int | None, band: list[float] | None) -> str:
    """The formulas as text or LaTeX, or the C; a job's C is that of its own solver and model."""
    if name.lower().endswith(".toml"):
        if ndim or band:
            raise OptionError("--ndim and --band go with a system's name; a job states its own.")
        setup = Setup(Path(name))
        solver = setup.solver
        model = setup.model if format == "c" else None
    else:
        given = {"name": name, "ndim": ndim, "options": {"band": band} if band else {}}
        table = schema.System.model_validate(given, context={"folder": str(Path.cwd())})
        solver = Solver(build_system(table))
        model = None
    if format == "c":
        return "\n\n".join(f"/* {part} */\n{code}" for part, code in solver.code(model).items())
    return _latex(solver.system) if format == "latex" else _text(solver.system)


def _latex(system: System) -> str:
    parts = {
        "equations": system.equations,
        "adjoint": system.adjoint(),
        "gradients": system.gradients(),
    }
    return "\n\n".join(
        f"% {title}\n\\[\n{part._repr_latex_().strip('$')}\n\\]"  # type: ignore[attr-defined]
        for title, part in parts.items()
    )


def _text(system: System) -> str:
    parts = {
        "Equations": system.equations,
        "Adjoint equations, which run backwards from rest, without their sources": system.adjoint(),
        "Gradients: the time integrals of": system.gradients(),
    }
    return "\n\n".join(f"{title}\n{indent(str(part), '  ')}" for title, part in parts.items())
