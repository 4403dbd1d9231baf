"""From a system to one linear time step, and from a step to its adjoint."""
