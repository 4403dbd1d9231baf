"""Job files: a TOML file goes in, and a folder of results comes out.

1. `reading.py` checks the file against its keys (`schema.py`, `inversion_keys.py`, `tables.py`).
2. `setup.py` builds its tables, through `physics/`, `models/`, `surveys.py` and `inversions.py`.
3. `commands/` runs them, perhaps on one of the `clusters/`, and writes through `output/`.
"""
