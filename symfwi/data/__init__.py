"""Models, surveys and traces: plain containers that check their own contents.

They take a user's arrays, and give every other package values that are finite and in shape.

- Models: `model` on a grid, `mesh_model` on a `mesh` with its `topology`, and `cells/` for both.
- Acquisition: `survey` and `wavelets`.
- Traces: `records`, with their `noise` and their `onsets`.
- Shared by all: the checks in `arrays`, and the hashes in `digests`.
"""
