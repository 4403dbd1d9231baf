"""The time axis: wavelets' spectra, and the way between a survey's samples and time steps.

`dispersion` takes leapfrog's error out of the traces on that way, by a spectral `resampling`.
"""
