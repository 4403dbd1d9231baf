"""The Adams-Bashforth method of third order (Bashforth and Adams, 1883).

    u(t + dt) = u + dt · (23 f(t) - 16 f(t - dt) + 5 f(t - 2 dt)) / 12

Every simulation begins at rest, some steps before its wavelets do. The earlier rates are then
exactly zero, and the method has its full order from the first step.
"""

from symfwi.discrete.integrators.integrator import INTEGRATORS, RATE, STATE, Integrator

# What earlier rates will add in the next step, and in the one after it.
_NEXT = " #next"
_LATER = " #later"

AB3 = Integrator(
    times=(0.0,),
    registers={
        STATE: ((STATE, 1, (1,)), (_NEXT, 1, (1,)), (RATE, 0, (23 / 12,))),
        _NEXT: ((_LATER, 1, (1,)), (RATE, 0, (-16 / 12,))),
        _LATER: ((RATE, 0, (5 / 12,)),),
    },
    carriers=(STATE,),
    response=0.5,
)
INTEGRATORS.register("ab3")(AB3)
