"""Sources and receivers: their checks, and their linear maps to and from a kernel's series."""
