"""Take a Step, and give ordinary Devito equations, through Devito's public interface alone.

Devito then schedules and optimises the loops, for any device that it supports. This lowering shares
no scheduling with `tuned/`, and so is also its check.

    domain      the cells, the strips of the absorbing layers, and the ranks that share them
    listing     the Step's values by name, and its updates as statements; it needs no Devito
    arrays      the numbers that a listing reads in one shot, as Devito lays them out
    space       a domain as Devito's Grid and SubDomains
    equations   a listing as Devito's Functions and Eqs
    operators   builds and applies Operators, as the environment asks
    kernel      one Operator for all models and shots on a domain
    run         a kernel at work on one shot's arrays, with the methods of the tuned `Run`
    standalone  Functions that hold one shot's numbers themselves, for a user's own `apply`

A stencil is written out with its weights as Constants, since Devito rounds its own to nine digits.
A sparse matrix, for sources, receivers or a wall, is one `Inc` over a list of cells. Devito's own
injection and interpolation would not be exact transposes of each other.
"""
