"""What a call may use: threads, memory, devices and MPI ranks.

`workers` runs shots side by side, and `budget` gives the bytes that they may take. `ranks` keeps
the MPI ranks in step, and `blas` keeps matrix products off the shots' cores.
"""
