"""Look into a simulation: snapshots, the energy, and the scheme as a matrix."""
