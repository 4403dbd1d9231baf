"""One function for each command. Each imports only what it needs, so that `info` starts quickly."""

from __future__ import annotations

import importlib
import itertools
import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from symfwi.errors import OptionError

_READING = ("format", "dt", "shape", "spacing", "order", "units", "dataset", "dtype", "byte_order")


def init(options: Namespace) -> None:
    from symfwi.jobs.starter import write_starter

    write_starter(options.folder, options.overwrite)


def check(options: Namespace) -> None:
    from symfwi.jobs import runs
    from symfwi.jobs.setup import Setup

    runs.check(Setup(options.job))


def _run(options: Namespace) -> None:
    from symfwi.jobs import clusters, inverting, runs
    from symfwi.jobs.setup import Setup
    from symfwi.modeling.parallel import ranks

    setup, name = Setup(options.job), options.command
    output = options.output or Path(os.path.relpath(setup.folder(name)))
    existing = next(path for path in (output, *output.absolute().parents) if path.exists())
    _check_writable(existing)
    with clusters.connected(setup), redirect_stdout(sys.stdout if ranks.is_first() else None):
        getattr(inverting if name == "invert" else runs, name)(setup, output, options.overwrite)


simulate = gradient = invert = migrate = tune = _run


def info(options: Namespace) -> None:
    from symfwi.cli.files import describe

    print(describe(options.file, _reading(options)))


def plot(options: Namespace) -> None:
    from symfwi.cli.files import draw
    from symfwi.io.files import atomic

    target = options.output or Path(f"{options.file.absolute().name}.png")
    if target.exists() and not options.overwrite:
        raise OptionError(f"{target} exists. Choose another with --output, or pass --overwrite.")
    figure = draw(options.file, _reading(options), options.record, options.balance)
    if (kind := target.suffix[1:].lower()) not in figure.canvas.get_supported_filetypes():
        raise OptionError(f"{target} names no kind of picture. End it in .png, .pdf or .svg.")
    with atomic(target, True) as scratch:
        figure.savefig(scratch, format=kind, dpi=130, bbox_inches="tight")
    print(f"Wrote {target}")


def derive(options: Namespace) -> None:
    from symfwi.cli.formulas import derivation

    print(derivation(options.system, options.format, options.ndim, options.band))


def doctor(options: Namespace) -> None:
    from symfwi.cli import diagnosis, trial

    diagnosis.report()
    if options.run:
        trial.compare(options.run, options.size)


def example(options: Namespace) -> None:
    name, folder, overwrite = options.name, options.output, options.overwrite
    if options.iterations is not None and (options.iterations < 0 or name == "foothills"):
        raise OptionError("--iterations takes a whole number, and applies to inversions only.")
    if folder is None:
        names = itertools.chain([name], (f"{name}-{k}" for k in itertools.count(2)))
        folder = next(p for p in (Path("output", n) for n in names) if overwrite or _is_empty(p))
    elif not overwrite and not _is_empty(folder):
        raise OptionError(f"{folder} is not empty. Choose another folder, or pass --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    _check_writable(folder)
    importlib.import_module(f"symfwi.examples.{name}").run(folder, options.iterations)


def _reading(options: Namespace) -> dict[str, Any]:
    given = {
        n: getattr(options, n) for n in (*_READING, "delay", "decimal", "vertical", "antennas")
    }
    if given["spacing"] and len(given["spacing"]) == 1:
        given["spacing"] = given["spacing"][0]
    return {name: value for name, value in given.items() if value is not None}


def _check_writable(folder: Path) -> None:
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise OptionError(f"{folder} cannot be written into. Choose another folder with --output.")


def _is_empty(folder: Path) -> bool:
    return not folder.exists() or not any(folder.iterdir())
