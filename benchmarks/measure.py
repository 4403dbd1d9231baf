"""Timing in turn, and memory in a process of its own."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil


def best_times(jobs, repeats):
    """The best time of each job, over rounds in which they take turns.

    `repeats` is one number for all jobs, or a number for each by its name.
    """
    if isinstance(repeats, int):
        repeats = dict.fromkeys(jobs, repeats)
    times = {name: [] for name in jobs}
    for turn in range(max(repeats.values())):
        for name, job in jobs.items():
            if turn < repeats[name]:
                start = time.perf_counter()
                job()
                times[name].append(time.perf_counter() - start)
    return {name: min(seconds) for name, seconds in times.items()}


def best_time(job, repeats):
    return best_times({"job": job}, repeats)["job"]


def difference(found, expected):
    """The relative L2 difference; for gradients, that of the worst parameter."""
    if isinstance(expected, dict):
        return max(difference(found[name], expected[name]) for name in expected)
    expected = np.asarray(expected, float)
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def watched(job):
    """A job's seconds, the bytes by which it raised the resident memory, and that memory's peak."""
    process = psutil.Process()
    done = threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    start = time.perf_counter()
    watcher.start()
    try:
        job()
    finally:
        done.set()
        watcher.join()
    return {
        "seconds": time.perf_counter() - start,
        "added": max(sizes) - sizes[0],
        "peak": max(sizes),
    }


def in_new_process(module, function, *arguments, **options):
    """What a function of this folder returns in a fresh interpreter."""
    code = f"import json, {module}; print(json.dumps({module}.{function}(*{arguments!r})))"
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        check=True,
        **options,
    )
    return json.loads(run.stdout.splitlines()[-1])


def table(header, rows):
    """Print a Markdown table, row by row as the rows are measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
