"""`symfwi pick`, `tomography`, `dispersion`, `profile` and `start`: their files and pictures."""

from __future__ import annotations

from collections.abc import Sequence

from symfwi import io, plot
from symfwi.jobs.keys.starting import Tomography
from symfwi.jobs.output.folder import RunFolder
from symfwi.starting.model import StartingModel
from symfwi.starting.rays import invert
from symfwi.starting.surface_waves.curve import DispersionCurve
from symfwi.starting.surface_waves.profiles import invert_dispersion


def pick(folder: RunFolder, records: io.Records, picks: io.Picks) -> None:
    """Write picks in both formats, and each shot's time zero if that was found."""
    print(picks.describe())
    _write_picks(folder, records, picks)
    print(f"Wrote {folder.path / 'picks.sgt'}, picks.csv and picks.png")


def tomography(folder: RunFolder, picks: io.Picks, table: Tomography) -> None:
    """Write the model, its coverage, and each pick beside its modelled time."""
    result = invert.tomography(picks, **table.stated())
    print(result.describe())
    written = folder.model("model", result.model)
    folder.arrays("coverage", result.model, {"length": result.coverage}, prefix="ray")
    columns = [*picks.sources.T, *picks.receivers.T, picks.times, result.errors, result.times]
    axes = "xz" if result.model.ndim == 2 else "xyz"
    header = [f"{end}_{axis}" for end in ("source", "receiver") for axis in axes]
    header += ["time", "error", "modelled", "valid"]
    folder.table("fit.csv", header, zip(*columns, (~result.outliers).astype(int)))
    folder.figure("tomography.png", plot.tomogram(result))
    print(f"Wrote {written}, coverage.h5, fit.csv and tomography.png")


def dispersion(folder: RunFolder, curves: Sequence[DispersionCurve]) -> None:
    """Write each curve, and their images."""
    stems = _stems("curve", len(curves))
    for stem, curve in zip(stems, curves):
        print(repr(curve)[1:-1])
        curve.write(folder.file(f"{stem}.csv"), overwrite=True)
    folder.figure("dispersion.png", plot.dispersion(curves))
    print(f"Wrote {', '.join(f'{stem}.csv' for stem in stems)} and dispersion.png in {folder.path}")


def profile(folder: RunFolder, curves: Sequence[DispersionCurve]) -> None:
    """Write the profile of each curve as a 1D model, and its picture."""
    for stem, curve in zip(_stems("profile", len(curves)), curves):
        found = invert_dispersion(curve)
        print(repr(found)[1:-1])
        written = folder.model(stem, found.model)
        folder.figure(f"{stem}.png", plot.profile(found))
        print(f"Wrote {written} and {stem}.png")


def start(folder: RunFolder, records: io.Records, model: StartingModel) -> None:
    """Write a starting model, with the pictures of all that it came from."""
    print(model.describe())
    written = folder.model("model", model)
    folder.text("origins.txt", model.describe() + "\n")
    folder.figure("model.png", plot.starting_model(model))
    _write_picks(folder, records, model.picks)
    if model.tomogram is not None:
        folder.figure("tomography.png", plot.tomogram(model.tomogram))
    if model.profiles:
        folder.figure("dispersion.png", plot.dispersion([each.curve for each in model.profiles]))
    print(f"Wrote {written} and model.png, beside the picks and the pictures of each step")


def _write_picks(folder: RunFolder, records: io.Records, picks: io.Picks) -> None:
    for name in ("picks.sgt", "picks.csv"):
        picks.write(folder.file(name), overwrite=True)
    if picks.time_zero:
        folder.table("time-zero.csv", ["shot", "time_zero"], picks.time_zero.items())
    folder.figure("picks.png", plot.first_breaks(records, picks))


def _stems(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}-{number + 1}" for number in range(count)]
