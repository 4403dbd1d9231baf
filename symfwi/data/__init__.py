"""Models, surveys and traces: plain containers that check their own contents.

They take a user's arrays, and give every other package values that are finite and in shape.

- Models: `model` on a grid, `mesh_model` on a `mesh` with its `topology`, and `cells/` for both.
- Acquisition: `survey` and `wavelets`.
- Traces: `records`, with their `noise`, their `onsets` and a `mute`.
- Units: the `quantities` that are read, and the `units` that are shown.
- For other tools: `labelled` arrays for xarray and NetCDF, and `html` for notebooks.
- Shared by all: the checks in `arrays`, and the hashes in `digests`.
"""
