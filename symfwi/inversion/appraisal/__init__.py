"""How far to trust a model: from its traces and the data to figures, and from those to words.

`yardstick` says which band, offsets and times count. `wavelet` fits one short filter to a shot, and
`share` compares the traces that it gives with the observed ones. `conditions` checks that the
yardstick leaves out nothing that matters.
"""
