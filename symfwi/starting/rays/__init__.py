"""Traveltime tomography: it takes picks, and gives a smooth model of the wave's speed.

tracing.py     the fastest path of each pick through a model, and so its time
layout.py      where the ground is, and which grid suits the stations
trend.py       a first model, which depends on depth alone
noise.py       how closely the picks should be fitted
objective.py   the misfit and the prior, as an optimiser sees them
invert.py      lowers the smoothing until the picks are fitted
"""
