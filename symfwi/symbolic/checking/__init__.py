"""Takes a system's `Rates` and its parameters' values, and says whether they make a real medium.

`speeds` finds the wave speeds, and `stiffness` the matrices that store and lose energy. `validity`
checks both, and raises an error that marks the cells at fault.
"""
