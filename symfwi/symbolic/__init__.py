"""Wave equations as SymPy expressions: their checks, structure, speeds and adjoint."""
