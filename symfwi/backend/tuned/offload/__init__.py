"""Take a Program, and give the OpenACC source that runs it on a GPU, and the tables that it reads.

A GPU waits for microseconds at each launch, so a step is as few launches as its dependences allow.
One thread does all of a launch's work on one cell, in the layers, at the surface and at sources:

    for thread in shots × (outputs + cells):    # a launch
        if output: output += Σ weight · source  # a receiver
        else:
            statements                          # on the whole grid
            if in a strip: statements           # one of the blocks, each under its conditions
            if listed: value += Σ weight · source

A thread writes only its own cell, so nothing is atomic and each run gives the same bits.

`launches` groups the statements, `thread` writes a cell's work and `source` the rest of the C.
`gathers` lists the sparse entries by the cell that they add to, and `records` has the structs that
C and NumPy share.
"""
