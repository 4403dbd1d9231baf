"""Model a stage's band of frequencies at the least cost.

`levels` takes a band and a model, and gives the cheapest grid that serves, made by `coarse_grid`
and `coarse_survey`. `band_limited` is one shot's traces on such a level, `blends` adds up shots
that fire together, and `trace_cache` keeps traces of all shots.
"""
