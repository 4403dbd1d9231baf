"""Job files: a TOML file goes in, and a folder of results comes out.

1. `keys/` reads the file, and checks it against its schema.
2. `setup.py` builds its tables, through `physics/`, `models/`, `surveys.py` and `inversions.py`.
   A start from the data comes through `starting.py`.
3. `commands/` runs them, perhaps on one of the `clusters/`, and writes through `output/`.
   `calls.py` has two of them for Python.
"""
