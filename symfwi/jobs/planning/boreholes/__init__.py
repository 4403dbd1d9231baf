"""What the recipes for radar and for seismic waves between holes share.

A radar's files are opened by `antennas`, with `hanging` for their positions and `air_shots` for
time zero. Then `crossing` has `onsets` pick the waves, and `section` fit their speeds and each
shot's time. `scales` gives the band and the grid, and `job` writes the keys.
"""
