"""How long a new process takes to its first result, with an empty and with a filled cache."""

import os
import tempfile
import time

from measure import in_new_process, table


def first_gradient(name, size, steps):
    """Seconds since the process began: at the first time step, and at the end of a gradient."""
    from dataclasses import replace

    from cases import CASES, Ours

    from symfwi.backend.tuned.run import Run

    step_times = []
    advance = Run.advance

    def timed_advance(*arguments):
        step_times.append(time.time())
        advance(*arguments)

    Run.advance = timed_advance
    Ours(replace(CASES[name], size=size, steps=steps), cores=2).gradient()
    launched = float(os.environ["LAUNCHED"])
    return step_times[0] - launched, time.time() - launched


def launch(cache, *case):
    environment = {**os.environ, "SYMFWI_CACHE": cache, "LAUNCHED": str(time.time())}
    # An installed package has its bytecode.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return in_new_process("startup", "first_gradient", *case, env=environment)


def report():
    def row(name, size, steps):
        with tempfile.TemporaryDirectory() as cache:
            cold_step, cold_end = launch(cache, name, size, steps)
            warm_step = min(launch(cache, name, size, steps)[0] for _ in range(3))
        return [name, f"{cold_step - warm_step:.1f}", f"{cold_end:.1f}", f"{warm_step:.1f}"]

    cases = [("K1", 0, 2000), ("K2", 0, 2000), ("K4", 100, 300), ("K5", 100, 300)]
    header = [
        "Case",
        "Compilation, s",
        "Cold process to a gradient, s",
        "Second process to its first step, s",
    ]
    table(header, (row(*case) for case in cases))
