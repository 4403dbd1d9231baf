"""A gridded model in the formats of other programs: `netcdf`, `segy` and `vtk`."""
