"""Flat layers that explain the whole wavefield near each shot of a land line.

A dispersion curve needs each wave to be told by its mode, and first breaks make a ramp of every
step. Fitting the wavefield itself needs neither (Forbriger, 2003). `stack` is the model, `response`
its waves, `spreads` the data that they meet, `search` the fit, and `section` its 2D model.
"""
