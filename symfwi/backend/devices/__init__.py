"""Where a kernel's arrays lie.

`buffers` hands out the host's memory, and `openacc` a GPU's. `slabs` divides one grid among MPI
ranks, and `agreement` makes sure that those ranks are about to do the same.
"""
