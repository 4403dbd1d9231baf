"""The kernel cases in this checkout of symfwi beside another, such as the last release.

Each checkout has a process of its own, which uses the public interface alone. The two take turns.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from measure import best_times, difference, table

THIS = Path(__file__).resolve().parents[1]
CALLS = ("forward", "gradient")
# In a checkout's process: the case that it has set up, and its last result of each call.
_current = {}


def report(other, names):
    """Print the best of three warm times. A ratio above one means that this checkout is slower."""
    header = ["Case", "Forward, s", "Other, s", "Ratio", "Gradient, s", "Other, s", "Ratio"]
    header += ["Traces differ by", "Gradients differ by"]
    with _process(THIS) as ours, _process(Path(other).resolve()) as theirs:
        table(header, (_row(name, {"this": ours, "other": theirs}) for name in names))


def _row(name, processes):
    # Nothing is timed yet, so both may compile at once.
    for ready in [process.submit(_set_up, name) for process in processes.values()]:
        ready.result()
    jobs = {}
    for call in CALLS:
        for side, process in processes.items():
            jobs[side, call] = partial(_ask, process, _run, call)
    seconds = best_times(jobs, 3)

    row = [name]
    for call in CALLS:
        ours = seconds["this", call]
        theirs = seconds["other", call]
        row += [f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]
    for call in CALLS:
        results = [_ask(process, _result, call) for process in processes.values()]
        row.append(f"{difference(*results):.0e}")
    return row


def _process(checkout):
    """A fresh interpreter that imports symfwi from a checkout."""
    if not (checkout / "symfwi" / "__init__.py").is_file():
        raise SystemExit(f"{checkout} is not a checkout of symfwi: it has no symfwi/__init__.py.")
    spawn = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, spawn, initializer=_import_from, initargs=(checkout,))


def _ask(process, function, *arguments):
    return process.submit(function, *arguments).result()


# What follows runs in the checkouts' processes.


def _import_from(checkout):
    sys.path.insert(0, str(checkout))
    import symfwi

    if not Path(symfwi.__file__).is_relative_to(checkout):
        raise RuntimeError(f"symfwi came from {symfwi.__file__}, and not from {checkout}.")


def _set_up(name):
    """Make a case with its kernels loaded. The long 3D cases have two cores."""
    from cases import CASES, Ours

    case = CASES[name]
    _current.clear()
    _current["case"] = Ours(case, cores=2 if case.ndim == 3 else 1)
    for call in CALLS:
        _run(call)


def _run(call):
    _current[call] = getattr(_current["case"], call)()


def _result(call):
    return dict(_current[call]) if call == "gradient" else _current[call]


if __name__ == "__main__":
    import argparse

    from cases import CASES

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the folder of the other checkout")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    report(options.other, options.cases)
