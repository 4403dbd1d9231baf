"""The solver: set a model and a survey up, run shots, and form gradients.

Each part uses only those after it. `solver` has the user's calls, and `prepare` sets one up as a
`runs/SurveyRun`, or sends it to a `cluster/`. That plans its `storage/` and runs its `shots/`, each
with the maps of its `acquisition/`, on one discrete `model/` with the kernels of an `engine`.
`parallel/` shares out cores, memory and MPI ranks.
"""
