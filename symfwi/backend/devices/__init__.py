"""Where a kernel's arrays lie.

`buffers` hands out the host's memory. `slabs` divides one grid among MPI ranks, and `agreement`
makes sure that those ranks are about to do the same.

For a GPU, `resident` holds a shot's arrays and lists the work on them, `batches` joins the lists of
several shots, and `openacc` takes a device and has it do that work. `launching` is the frame of all
C that runs there, and `runtime` the C that allocates, transfers and copies.
"""
