"""An integrator from outside symfwi: Heun's Runge-Kutta method of third order (Heun, 1900).

    k₁ = f(u),    k₂ = f(u + dt k₁ / 3),    k₃ = f(u + 2 dt k₂ / 3)

    u(t + dt) = u + dt (k₁ + 3 k₃) / 4

Each stage takes the rate at `STATE`, and then updates the registers in turn. A summand is a
register, its lag (1 for what the last stage left, 0 for this stage's), and a weight for each stage.
"""

from symfwi.discrete.integrators.integrator import RATE, STATE, Integrator

# The state at the start of the step, and the sum above as far as it has got.
START = " #start"
TOTAL = " #total"

HEUN = Integrator(
    times=(0, 1 / 3, 2 / 3),
    registers={
        START: ((TOTAL, 1, (1, 0, 0)), (START, 1, (0, 1, 1))),
        STATE: ((START, 0, (1, 1, 0)), (TOTAL, 1, (0, 0, 1)), (RATE, 0, (1 / 3, 2 / 3, 3 / 4))),
        TOTAL: ((TOTAL, 1, (1,)), (RATE, 0, (1 / 4, 0, 3 / 4))),
    },
    carriers=(STATE, TOTAL),
    response=1.0,
)
