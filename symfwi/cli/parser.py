"""The commands and their flags."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from symfwi import __version__

EXAMPLES = {
    "demo": "invert a small generated model of folds and a fault; needs no data",
    "marmousi": "invert Marmousi2 for vp and vs",
    "seam": "invert a section of SEAM with a salt body for vp",
    "volume": "invert a generated 3D model of 200 x 200 x 60 cells from 64 shots; needs no data",
    "hammer": "invert a real line of 31 hammer shots from its SEG-2 files, and write a report",
    "refraction": "the same for a line with topography",
    "photoacoustic": "an initial pressure, from a ring of sensors",
    "radar": "the same for radar between two boreholes, from MALÅ's files",
    "ultrasound": "image a notch in aluminium, from a real array's capture",
    "foothills": "model an elastic shot under the mountains of the Foothills model",
}
_RUNS = {
    "simulate": "model a job's shots, and write their traces",
    "gradient": "write the gradient of a job's first stage",
    "invert": "run or continue a job's inversion, and write its report",
    "migrate": "image a job's data in its model",
    "resolution": "find how sharply a job's inversion sees, and add that to its report",
    "uncertainty": "estimate the error bars of a job's result, and add them to its report",
    "tune": "search for the learning rate and batch size of a job's first stage",
}
_STEPS = {
    "pick": "pick the first breaks of records",
    "tomography": "fit a smooth model to first breaks",
    "dispersion": "measure the dispersion curve of surface waves",
    "profile": "invert a dispersion curve for vs with depth",
    "start": "make a starting model from records",
}
_INPUTS = {"tomography": ", or of picks", "profile": ", or of a curve"}


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="symfwi", description="Full-waveform inversion from wave equations written in SymPy."
    )
    main.add_argument("--version", action="version", version=f"symfwi {__version__}")
    commands = main.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")

    init = command("init", "write a commented job that runs as it is, for your records or a toy")
    init.add_argument("folder", type=Path, nargs="?", default=Path(), help="default: this one")
    init.add_argument("--overwrite", action="store_true", help="replace files that exist")
    _add_survey_flags(init)

    check = command("check", "find a job's mistakes, and say what a run would take")
    check.add_argument("job", type=Path, help="a TOML file")
    for name, text in _RUNS.items():
        run = command(name, text)
        run.add_argument("job", type=Path, help="a TOML file")
        _add_output_flags(
            run, "FOLDER", f"{name} in the job's output folder", "replace earlier results"
        )
        if name in ("resolution", "uncertainty"):
            run.add_argument(
                "--inversion",
                type=Path,
                metavar="FOLDER",
                help="the results of symfwi invert, if they are not in the job's output folder",
            )

    for name, text in _STEPS.items():
        _add_step_flags(command(name, text), name)

    _add_reading_flags(command("info", "say what a file holds, and how it was read"))
    plot = _add_reading_flags(
        command("plot", "draw traces, a model, a table or a run, or animate a job's waves")
    )
    _add_output_flags(
        plot,
        "PICTURE",
        "FILE.png, or JOB.gif, in this folder",
        "replace the picture",
    )
    plot.add_argument(
        "--record",
        type=int,
        metavar="N",
        help="the record number, or a job's shot from 1",
    )
    plot.add_argument("--balance", action="store_true", help="scale each trace to the same size")
    plot.add_argument("--field", help="the one to animate, such as vz; default: the one recorded")

    derive = command("derive", "print a system's adjoint and gradient formulas, or its C")
    derive.add_argument("system", help="a built-in name, physics.py:system, or a job file")
    derive.add_argument("--format", choices=["text", "latex", "c"], default="text", type=str.lower)
    derive.add_argument("--ndim", type=int, choices=[1, 2, 3], help="of a built-in system")
    derive.add_argument(
        "--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of an attenuating one, in Hz"
    )

    command("schema", "print the JSON Schema of job files, with which editors check and complete")

    doctor = command("doctor", "report what this machine can run, and how to mend what it cannot")
    doctor.add_argument(
        "--run",
        metavar="BACKEND",
        help="also check a backend's traces and gradient against c's, and time both",
    )
    doctor.add_argument(
        "--size",
        type=int,
        default=1000,
        metavar="N",
        help="of that model, in cells (default: 1000)",
    )

    example = commands.add_parser(
        "example",
        help="run a complete experiment and draw its figures",
        description="\n".join(f"{name:14} {text}" for name, text in EXAMPLES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    example.add_argument("name", choices=EXAMPLES)
    _add_output_flags(
        example, "FOLDER", "a new folder under ./output", "write into one that is not empty"
    )
    example.add_argument("--iterations", type=int, metavar="N", help="of each band of an inversion")
    example.add_argument(
        "--files-only",
        action="store_true",
        help="only fetch a field example's files, to try init on",
    )
    return main


def _add_output_flags(
    command: argparse.ArgumentParser, kind: str, default: str, overwrite: str
) -> None:
    command.add_argument("-o", "--output", type=Path, metavar=kind, help=f"default: {default}")
    command.add_argument("--overwrite", action="store_true", help=overwrite)


def _add_survey_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--data", type=Path, nargs="+", metavar="FILE", help="the records, as in 'line/*.seg2'"
    )
    add = command.add_argument_group("what the files of --data do not say").add_argument
    table: dict[str, Any] = {"type": Path, "metavar": "TABLE"}
    add("--sources", help="positions, with a row for each shot", **table)
    add("--receivers", help="positions, with a row for each channel", **table)
    add("--geometry", help="positions, with a row for each trace", **table)
    add("--topography", help="x and elevation along the line", **table)
    add("--holes", help="the collars of the transmitter's and the receiver's borehole", **table)
    add("--component", help="what was recorded, such as vz or p")
    add("--system", help="a built-in name such as elastic, or physics.py:system")
    add("--dt", type=float, metavar="S", help="the sampling interval")
    add("--time-zero", type=float, metavar="S", help="when every shot was fired; default: found")
    add("--water-depth", type=float, metavar="M", help="0 on land; default: found")
    add("--speed", type=float, metavar="M/S", help="of a specimen under an ultrasonic array")


def _add_step_flags(command: argparse.ArgumentParser, name: str) -> None:
    inputs = f"a job; or files of records{_INPUTS.get(name, '')}"
    command.add_argument("files", type=Path, nargs="+", metavar="FILE", help=inputs)
    default = f"{name} in the job's output folder, or in ./results"
    _add_output_flags(command, "FOLDER", default, "replace earlier results")
    add = command.add_argument_group("in place of a job's keys").add_argument
    add("--sources", metavar="TABLE", help="positions, with a row for each shot")
    add("--receivers", metavar="TABLE", help="positions, with a row for each channel")
    add("--geometry", metavar="TABLE", help="positions, with a row for each trace")
    add("--component", help="what was recorded, such as vz; default: p")
    add("--delay", type=float, metavar="S", help="the time of the first sample")
    add("--ndim", type=int, choices=[2, 3], help="default: 2")
    if name in ("dispersion", "profile"):
        limits: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
        add("--window", type=float, metavar="M", help="give a curve for each stretch so long")
        add("--frequencies", help="those to try, in Hz", **limits)
        add("--velocities", help="those to pick, in m/s", **limits)
        return
    add("--time-zero", type=float, metavar="S", help="when every shot was fired; default: found")
    if name != "tomography":
        add("--picks", metavar="FILE", help="picks of your own, as .sgt or .csv")
    if name != "pick":
        add("--spacing", type=float, metavar="M", help="the size of the model's cells")
    if name == "tomography":
        add("--depth", type=float, metavar="M", help="of the model, below the ground")
        add("--chi2", type=float, help="the fit to stop at; a larger one is smoother")
    if name == "start":
        add("--system", help="a built-in name such as elastic, or physics.py:system")
        add("--water-depth", type=float, metavar="M", help="0 on land; default: found")


def _add_reading_flags(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    command.add_argument("file", type=Path)
    add = command.add_argument_group("how to read it, where the file does not say").add_argument
    add("--format", help="such as segy, su, seg2, raw or text")
    add("--dt", type=float, metavar="S", help="the sampling interval")
    add("--delay", type=float, metavar="S", help="the time of the first sample")
    add("--shape", type=int, nargs="+", metavar="N", help="a grid's cells along x and z")
    add("--spacing", type=float, nargs="+", metavar="M", help="the size of its cells")
    add("--order", help="its axes in the file, slowest first: xz or zx")
    add("--units", help="such as km/s, g/cm3 or ft")
    add("--dataset", metavar="NAME", help="the array, in a file of several")
    add("--dtype", help="of a raw file; default: float32")
    add("--byte-order", choices=["little", "big"])
    add("--decimal", choices=[".", ","], help="the decimal mark of a text file")
    add("--vertical", help="'depth' if the elevation fields, or a mesh's y, hold depths")
    add("--antennas", help="of a DT1 or MALÅ file: profile, cmp or warr")
    return command
