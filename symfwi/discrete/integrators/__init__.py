"""Methods in time for any scheme in space, one in each file.

An `Integrator` takes the rates of some states and gives the updates that advance them. Leapfrog
needs a staggering in time, and so belongs to `schemes/staggered/`.
"""
