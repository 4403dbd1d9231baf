"""Prepare field records for inversion. Arrays are indexed (trace, time), from t = 0."""

from symfwi.processing.amplitudes import balance, correct_spreading, dead_traces
from symfwi.processing.filters import bandpass, resample
from symfwi.processing.mutes import mute
from symfwi.processing.pipeline import process

__all__ = ["balance", "bandpass", "correct_spreading", "dead_traces", "mute", "process", "resample"]
