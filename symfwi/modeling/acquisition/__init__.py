"""Sources and receivers: their checks, and their linear maps to and from a kernel's series.

A kernel reads an input series and writes an output series. Each has a row for every stage of every
time step, and sparse matrices, the couplings, join its columns to cells. `series` takes a shot and
gives those matrices, the input for its wavelets, the traces in an output, and the transposes.
`dual_series` stands in for the transposes when the adjoint equations are solved.
"""
