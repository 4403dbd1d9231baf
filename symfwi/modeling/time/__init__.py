"""The time axis: wavelets' spectra, and the way between a survey's samples and time steps."""
