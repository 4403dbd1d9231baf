"""From a model and a band of frequencies to a mesh, and a degree for each element."""
