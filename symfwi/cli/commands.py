"""One function for each command. Each imports only what it needs, so that `info` starts quickly."""

from __future__ import annotations

import importlib
import itertools
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from symfwi.errors import OptionError

# The flags that say how to read a file.
_READING = (
    "format",
    "dt",
    "shape",
    "spacing",
    "order",
    "units",
    "dataset",
    "dtype",
    "byte_order",
    "delay",
    "decimal",
    "vertical",
    "antennas",
)


def init(options: Namespace) -> None:
    common = ("command", "folder", "overwrite")
    given = {name: value for name, value in vars(options).items() if value is not None}
    flags = {name: value for name, value in given.items() if name not in common}
    if "data" in flags:
        from symfwi.jobs.commands.init_data import init_from_data
        from symfwi.jobs.planning.request import Request

        _check_creatable(options.folder)
        init_from_data(options.folder, Request.of(**flags), options.overwrite)
    elif flags:
        flag = next(iter(flags)).replace("_", "-")
        raise OptionError(f"--{flag} describes records. Name them too, with --data 'line/*.seg2'.")
    else:
        from symfwi.jobs.commands.init import init

        init(options.folder, options.overwrite)


def check(options: Namespace) -> None:
    from symfwi.jobs.commands.check import check
    from symfwi.jobs.setup import Setup

    check(Setup(options.job))


def simulate(options: Namespace) -> None:
    from symfwi.jobs.commands.simulate import simulate

    _run_job(simulate, options)


def gradient(options: Namespace) -> None:
    from symfwi.jobs.commands.first_stage import gradient

    _run_job(gradient, options)


def invert(options: Namespace) -> None:
    from symfwi.jobs.commands.invert import invert

    _run_job(invert, options)


def migrate(options: Namespace) -> None:
    from symfwi.jobs.commands.migrate import migrate

    _run_job(migrate, options)


def resolution(options: Namespace) -> None:
    from symfwi.jobs.commands.trust import resolution

    _run_job(partial(resolution, inverted=options.inversion), options)


def uncertainty(options: Namespace) -> None:
    from symfwi.jobs.commands.trust import uncertainty

    _run_job(partial(uncertainty, inverted=options.inversion), options)


def tune(options: Namespace) -> None:
    from symfwi.jobs.commands.first_stage import tune

    _run_job(tune, options)


def _step(options: Namespace) -> None:
    from symfwi.cli.starting import Steps

    steps = Steps(options)
    _check_creatable(steps.output)
    steps.run(options.overwrite)


pick = tomography = dispersion = profile = start = _step


def info(options: Namespace) -> None:
    from symfwi.cli.files import describe

    print(describe(options.file, _reading(options)))


def plot(options: Namespace) -> None:
    from symfwi.cli.files import draw
    from symfwi.io.files import atomic

    is_job = options.file.suffix.lower() == ".toml"
    name = f"{options.file.stem}.gif" if is_job else f"{options.file.absolute().name}.png"
    target = options.output or Path(name)
    if target.exists() and not options.overwrite:
        raise OptionError(f"{target} exists. Choose another with --output, or pass --overwrite.")
    if is_job:
        from symfwi.cli.wavefield import draw_waves

        if _reading(options) or options.balance:
            raise OptionError("A job says how to read its files. Give only --record and --field.")
        draw_waves(options.file, target, options.record, options.field)
        print(f"Wrote {target}")
        return
    if options.field:
        raise OptionError(f"--field goes with a job's wavefield, and {options.file} is no job.")
    figure = draw(options.file, _reading(options), options.record, options.balance)
    kind = target.suffix[1:].lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise OptionError(f"{target} names no kind of picture. End it in .png, .pdf or .svg.")
    with atomic(target, True) as scratch:
        figure.savefig(scratch, format=kind, dpi=130, bbox_inches="tight")
    print(f"Wrote {target}")


def derive(options: Namespace) -> None:
    from symfwi.cli.formulas import derivation

    print(derivation(options.system, options.format, options.ndim, options.band))


def schema(options: Namespace) -> None:
    from symfwi.jobs.keys.json_schema import schema_text

    print(schema_text(), end="")


def doctor(options: Namespace) -> None:
    from symfwi.cli import diagnosis, trial

    diagnosis.report()
    if options.run:
        trial.compare(options.run, options.size)


def example(options: Namespace) -> None:
    name = options.name
    if options.iterations is not None and (options.iterations < 0 or name == "foothills"):
        raise OptionError("--iterations takes a whole number, and applies to inversions only.")
    folder = options.output or _example_folder(name, options.overwrite)
    if not options.overwrite and not _is_empty(folder):
        raise OptionError(f"{folder} is not empty. Choose another folder, or pass --overwrite.")
    if options.files_only:
        from symfwi.examples.datasets import copy_records

        _check_creatable(folder)
        print(f"Copied {len(copy_records(name, folder))} files into {folder}")
        return
    folder.mkdir(parents=True, exist_ok=True)
    _check_writable(folder)
    importlib.import_module(f"symfwi.examples.{name}").run(folder, options.iterations)


def _run_job(command: Callable[..., None], options: Namespace) -> None:
    """Run a command that fills a folder, on the job's cluster. Of MPI's ranks, the first prints."""
    from symfwi.jobs.clusters import connected
    from symfwi.jobs.setup import Setup
    from symfwi.modeling.parallel import ranks

    setup = Setup(options.job)
    output = options.output or Path(os.path.relpath(setup.folder(options.command)))
    _check_creatable(output)
    with connected(setup), redirect_stdout(sys.stdout if ranks.is_first() else None):
        command(setup, output, options.overwrite)


def _example_folder(name: str, overwrite: bool) -> Path:
    """The first of output/NAME, output/NAME-2 and so on that may be written into."""
    folder = Path("output", name)
    numbers = itertools.count(2)
    while not (overwrite or _is_empty(folder)):
        folder = Path("output", f"{name}-{next(numbers)}")
    return folder


def _reading(options: Namespace) -> dict[str, Any]:
    """The reader's keywords, from the flags that were given."""
    given = {name: getattr(options, name) for name in _READING}
    if given["spacing"] and len(given["spacing"]) == 1:
        given["spacing"] = given["spacing"][0]
    return {name: value for name, value in given.items() if value is not None}


def _check_creatable(folder: Path) -> None:
    _check_writable(next(path for path in (folder, *folder.absolute().parents) if path.exists()))


def _check_writable(folder: Path) -> None:
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise OptionError(f"{folder} cannot be written into. Choose another folder with --output.")


def _is_empty(folder: Path) -> bool:
    return not folder.exists() or not any(folder.iterdir())
