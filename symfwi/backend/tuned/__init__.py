"""Take a Step, and give a compiled kernel that advances a shot's fields through time.

`schedule` turns the Step into a `Program`, `codegen` writes that as C, and a `Kernel` is the
binary. A `Run` calls it with arrays that a `Layout` arranges, with the lists of `entries` for
sources, receivers and walls, and in the order that `tiling` chooses for its `host_stepper`. For a
GPU, `offload` writes the source and a `device_stepper` runs it. The processor's C is, in 3D:

    for task in tasks:                          # one time step on one tile of the grid
        for x, y in tile:                       # a traversal
            for z in between: statements        # a loop, over the middle of the row
            for z in strips:  statements        # a loop, at its absorbing ends
            if y in strips:
                for z in row: statements        # a loop, in the layers of an outer axis
        for x, y in tile: ...                   # the next traversal, which reads along x or y
        for entry in tile:                      # a sparse traversal
            target[entry] += weight[entry] * source[entry]

Its words:

    row         the cells along the last axis; the others are the outer axes
    strip       the cells at one end of an axis in which an absorbing layer acts
    plane       one value on all cells, at one time
    arena       an array of planes: the state, the memory variables in one axis's strips, the
                history that a gradient saves, or the series that go in and come out
    home        the planes of an arena that hold a value and, in rotation, its recent past
    phase       the step modulo the period of those rotations
    traversal   one pass over the outer axes, or over a list of sparse entries
    fit         what a binary takes for granted about its grid, such as the strides
    window      the box of cells that a step updates; the waves are not outside it
    slot        the part of the history that holds one sampled step
    zone        on a mesh, a range of elements of one kind; a block is one vector of them
"""
