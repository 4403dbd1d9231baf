"""What a gradient would ask of a GPU, counted by a stand-in for its driver, and a roofline."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from measure import table

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tests"))
from stand_in_gpu import calls_of  # noqa: E402

GRADIENT = """
import sys
sys.path.insert(0, {folder!r})
import cases
ours = cases.Ours((cases.CASES | cases.FIELD_CASES)[{case!r}], shots={shots})
ours.observed = [{{field: zeros + 1 for field, zeros in shot.items()}} for shot in ours.observed]
ours.gradient()
"""
# The roofline's GPU: the seconds to start a launch, and the bytes that it moves in one second.
LAUNCH, BANDWIDTH = 4e-6, 1.5e12
# An elastic step in 2D reads 15 planes and writes 5, in two launches.
BYTES_PER_THREAD = 40


def row(case, shots):
    with tempfile.TemporaryDirectory() as folder:
        calls = calls_of(GRADIENT.format(folder=str(HERE), case=case, shots=shots), folder)
    kinds = Counter(call.kind for call in calls)
    threads = sum(call.blocks * call.threads for call in calls)
    seconds = LAUNCH * kinds["launch"] + BYTES_PER_THREAD * threads / BANDWIDTH
    copies = kinds["upload"] + kinds["download"]
    counts = kinds["launch"], kinds["allocate"] + kinds["free"], copies, kinds["wait"]
    return [
        case,
        str(shots),
        *(f"{count:,}" for count in counts),
        f"{1e3 * seconds / shots:.0f} ms",
    ]


def report():
    header = ["Case", "Shots", "Launches", "Allocations and frees", "Copies", "Waits"]
    rows = (row(case, shots) for case, shots in (("K1", 1), ("K8", 1), ("K1", 16)))
    table([*header, "Roofline for a shot"], rows)


if __name__ == "__main__":
    report()
