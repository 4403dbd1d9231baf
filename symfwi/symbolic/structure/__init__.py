"""Takes a system's `Rates`, and gives what a scheme needs to know of how its fields interlock.

`staggering` places them in a cell and in a step, and `conditions` finds those that vanish on a
wall. `fluxes` makes states of what stands inside derivatives, and `characteristics` pairs the
motions with their tractions.
"""
