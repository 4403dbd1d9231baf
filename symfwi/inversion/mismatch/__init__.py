"""Find what no change of the model can explain, before an inversion's first step.

`summary` reduces a shot's modelled and observed traces to a few numbers each, wherever the shot
runs. `evidence` adds the geometry, and `leniency` says what the stages do not mind. `order`,
`timing` and `amplitudes` each look for some faults, and `verdict` turns those into one warning.
"""
