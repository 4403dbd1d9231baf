"""How far to trust a model: from its traces and the data to figures, and from those to words.

1. `yardstick` says which band, offsets and times count, and `conditions` whether that is enough.
2. `wavelet` fits one short filter to a shot, and `share` compares its traces with the data.
3. `rating` does that for all shots, and `sensitivity` finds where the data constrain the model.
4. `outcome` holds all this for an inversion. `symptoms/` searches it, and `verdict` sums up.
"""
