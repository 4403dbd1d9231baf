"""Numerical fluxes. Each takes a system, and gives the derivative terms of all its states."""
