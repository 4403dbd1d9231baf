"""Numerical fluxes, one in each file.

Each takes a system, and gives every state's derivative terms with the flux in them: the first and
the last sum of the strong form in `galerkin.py`. `upwind` needs waves that come in pairs of motion
and traction, and `penalty` serves any system.
"""
