"""`symfwi simulate`: model a job's shots, and write their traces."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from symfwi import plot
from symfwi.data.noise import add_noise, with_noise
from symfwi.data.records import Gather
from symfwi.data.survey import Shot, Source, Survey
from symfwi.errors import FileError, OptionError, check_choice
from symfwi.io.traces.writing import check_writable, trace_writer
from symfwi.jobs.keys.reading import section
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.setup import Setup

_SUFFIXES = {"segy": "sgy", "su": "su", "hdf5": "h5"}


def simulate(setup: Setup, output: Path, overwrite: bool) -> None:
    """Record the shots in the true model, or else in the starting one."""
    table = setup.job.simulation
    survey = setup.planned
    model = setup.truth or setup.model
    folder = RunFolder.claimed(output, overwrite)
    files = trace_files(setup)
    frames = None
    if table.snapshots:
        with section("simulation"):
            frames = setup.solver.snapshots(model, survey, table.snapshots)
    print(f"Modelling {len(survey)} shots", flush=True)
    data: Iterable[Gather] = setup.solver.simulate_in_turn(model, survey)
    if table.noise:
        data = with_noise(data, **table.noise.stated())
    first = _write_shots(folder, files, _as_written(survey, table.format), data)
    folder.provenance(setup.job)
    folder.figure("model.png", plot.model(model, setup.solver.system.parameters, survey=survey))
    folder.figure("first-shot.png", plot.gather(first, survey))
    if frames is not None:
        folder.figure("snapshots.png", plot.snapshots(model, frames, table.snapshots))
    print(f"Wrote {', '.join(str(output / name) for name in files)}")


def trace_files(setup: Setup) -> dict[str, str | None]:
    """The files of `simulate`, each with its component, if they can hold the traces."""
    table = setup.job.simulation
    survey = setup.planned
    with section("simulation"):
        check_choice("format", table.format, _SUFFIXES)
        if table.noise:
            # With no shots, this only checks the options.
            add_noise([], **table.noise.stated())
        if table.format == "hdf5":
            return {"traces.h5": None}
        names = survey.components
        if not all(name.isidentifier() for name in names):
            raise OptionError(f"The components {names} cannot name files. Use format = 'hdf5'.")
        try:
            check_writable(_as_written(survey, table.format), names[0])
        except FileError as problem:
            raise FileError(f"{problem} Set format = 'hdf5' for that.") from None
    return {f"{name}.{_SUFFIXES[table.format]}": name for name in names}


def _as_written(survey: Survey, format: str) -> Survey:
    """SEG-Y and SU hold one position for a shot, so that of several sources is their centre."""
    if format == "hdf5":
        return survey
    shots = []
    for shot in survey:
        first = shot.sources[0]
        shots.append(Shot(Source(first.field, shot.centre, first.wavelet), shot.receivers))
    return Survey(shots, survey.dt, survey.nt)


def _write_shots(
    folder: RunFolder, files: dict[str, str | None], survey: Survey, data: Iterable[Gather]
) -> Gather:
    """Write each shot to all files as it comes, and return the first."""
    try:
        with ExitStack() as stack:
            writers = []
            for name, component in files.items():
                path = folder.file(name)
                writer = trace_writer(path, survey, component=component, overwrite=True)
                writers.append(stack.enter_context(writer))
            for index, gather in enumerate(data):
                if index == 0:
                    first = gather
                for write in writers:
                    write(index, gather)
    except BaseException:
        # Other commands take the folder as a sign that the traces are there.
        with suppress(OSError):
            folder.path.rmdir()
        raise
    return first
