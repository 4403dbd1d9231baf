"""A starting model from the data: it takes records, and gives a model that FWI can begin with."""
