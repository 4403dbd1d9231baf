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

    marks, advance = [], Run.advance
    Run.advance = lambda *a: (marks.append(time.time()), advance(*a))
    Ours(replace(CASES[name], size=size, steps=steps), cores=2).gradient()
    return [mark - float(os.environ["LAUNCHED"]) for mark in (marks[0], time.time())]


def report():
    def row(name, size, steps):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                in_new_process(
                    "startup",
                    "first_gradient",
                    name,
                    size,
                    steps,
                    env={**os.environ, "SYMFWI_CACHE": cache, "LAUNCHED": str(time.time())},
                )
                for _ in range(2)
            )
        return [name, f"{cold[0] - warm[0]:.1f}", f"{cold[1]:.1f}", f"{warm[0]:.1f}"]

    header = [
        "Case",
        "Compilation, s",
        "Cold process to a gradient, s",
        "Second process to its first step, s",
    ]
    table(header, (row(*case) for case in (("K1", 0, 2000), ("K2", 0, 2000), ("K5", 100, 300))))
