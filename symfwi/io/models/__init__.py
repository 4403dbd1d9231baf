"""From files to a `Grid`, a `Model` or a `Mesh`, and from models back to files.

`formats/` gives an array as its file holds it, and `reading` turns that into symfwi's axes and
units. `assembly` puts several such grids on the grid of one model. `writing` goes the other way,
to symfwi's own format or to one of `exports/`.
"""
