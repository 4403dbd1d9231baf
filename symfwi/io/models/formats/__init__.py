"""From a file to a `StoredGrid`. A new format is a file here: see `grid_format`.

`axes`, `cf` and `datasets` are no formats themselves, but serve several.
"""
