"""A starting model from the data: it takes records, and gives a model that FWI can begin with.

    picking/         from records to first breaks
    rays/            from those to the speed of the fastest wave
    surface_waves/   from records to dispersion curves, and on to vs
    properties/      each parameter of a system from those, or from a relation
    model.py         joins them all

`robust.py` has the statistics that they share.
"""
