"""The classical Runge-Kutta method of fourth order (Kutta, 1901).

u(t + dt) = u + dt · (k₁ + 2 k₂ + 2 k₃ + k₄) / 6
"""

from symfwi.discrete.integrators.integrator import INTEGRATORS, RATE, STATE, Integrator

# The state at the start of the step, and the sum above as far as it has got.
_START = " #start"
_TOTAL = " #total"

RK4 = Integrator(
    times=(0.0, 0.5, 0.5, 1.0),
    registers={
        _START: ((_TOTAL, 1, (1, 0, 0, 0)), (_START, 1, (0, 1, 1, 1))),
        STATE: (
            (_START, 0, (1, 1, 1, 0)),
            (_TOTAL, 1, (0, 0, 0, 1)),
            (RATE, 0, (0.5, 0.5, 1, 1 / 6)),
        ),
        _TOTAL: ((_TOTAL, 1, (1,)), (RATE, 0, (1 / 6, 1 / 3, 1 / 3, 1 / 6))),
    },
    carriers=(STATE, _TOTAL),
    response=1.0,
)
INTEGRATORS.register("rk4")(RK4)
