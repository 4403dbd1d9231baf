"""The midpoint rule, a Runge-Kutta method of second order.

u(t + dt) = u + dt · f(u + dt/2 · f(u))
"""

from symfwi.discrete.integrators.integrator import INTEGRATORS, RATE, STATE, Integrator

_TOTAL = " #total"

RK2 = Integrator(
    times=(0.0, 0.5),
    registers={
        STATE: ((_TOTAL, 1, (1,)), (RATE, 0, (0.5, 1))),
        _TOTAL: ((_TOTAL, 1, (1,)), (RATE, 0, (0, 1))),
    },
    carriers=(STATE, _TOTAL),
    response=1.0,
)
INTEGRATORS.register("rk2")(RK2)
