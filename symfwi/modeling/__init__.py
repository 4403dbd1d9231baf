"""The solver: it takes a system, a model and a survey, and gives traces and gradients.

A call goes down this list, and never back up:

    solver        the user's calls; `checks` has the dot test and the Taylor test of them
    bundle        hands one shot over as Devito's own Operators
    prepare       checks the input and sets a call up, from the solver's `options`
    cluster/      sends shots to Dask's workers, on which the rest happens
    discretise    finds the grid, the engine and the time step for a model
    accuracy      has a scheme chosen for that, if the solver was given an accuracy
    runs/         runs a survey's shots in this process, and adds up their gradients
    diagnostics/  makes snapshots, and the scheme as a matrix
    storage/      plans the memory, and brings the forward wavefield to the adjoint run
    shots/        runs one shot, forwards and backwards
    acquisition/  maps wavelets and traces to and from a kernel's series
    model/        holds the model on the grid, and the `engine` that builds kernels for all models
    parallel/     shares out cores, memory and MPI ranks

`time/` describes the time axis to all of them.
"""
