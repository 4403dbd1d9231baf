"""How good some records are: it takes records of one component, and gives measurements.

    faults.py     dead, noisy and ringing traces
    clipping.py   traces that reached the recorder's limit
    polarity.py   reversed traces, channels and shots, by the votes of likeness.py
    repeats.py    shots that were fired again at one place
    spectra.py    signal and noise by frequency, and the usable band
    length.py     how long a record must be

`gathers.py` hands them the shots.
"""
