"""The stored samples, the command, and a line with a few shots."""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import symfwi as fw

STORED = Path(__file__).parent.parent / "stored"
# Binary fractions and whole numbers have the same digests on every processor.
DT, NT = 2**-9, 72
PULSE = np.zeros(NT)
PULSE[:27] = np.convolve([1, -2, 1], (np.polynomial.Polynomial([1, 1]) ** 24).coef) / 2**18

releases = pytest.mark.parametrize(
    "release", sorted(STORED.glob("release-*")), ids=lambda folder: folder.name
)


def listed(release, name):
    """One of a release's stored lists."""
    entries = json.loads((release / name).read_text(encoding="utf-8"))
    assert entries
    return entries


def command(*arguments):
    """The exit status of `python -m symfwi`, and all that it printed."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["symfwi", *map(str, arguments)]),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        try:
            runpy.run_module("symfwi", run_name="__main__")
        except SystemExit as end:
            return end.code or 0, printed.getvalue()
    return 0, printed.getvalue()


def line_solver():
    system = fw.equations.acoustic(1)
    return fw.Solver(system, dtype="float64", storage="full", max_speed=3000, workers=1)


def line_model(**others):
    return fw.Model({"vp": 2000.0 + 2 * np.arange(33), **others}, 4.0)


def line_survey(field="p"):
    receivers = fw.Receivers(field, [10.0, 62.0, 118.0])
    shots = [fw.Shot(fw.Source(field, at, PULSE), receivers) for at in (6.0, 40.0, 90.0, 122.0)]
    return fw.Survey(shots, DT, NT)
