"""The picture and the page of a job whose aim is an image."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from symfwi.data.model import Model
from symfwi.data.units import scaled_unit
from symfwi.jobs.output import page
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.setup import Setup
from symfwi.plot.echoes import echoes

# A reflector is a patch above this level in dB, and the table lists so many.
_LEVEL = -20.0
_LISTED = 8


def write_image_report(setup: Setup, folder: RunFolder, image: NDArray) -> None:
    """Write image.png and report.html for an image on a 2D grid."""
    model, stations = setup.model, setup.records.sources
    # Padding keeps the foot of the image from leaking into its top.
    envelope = np.abs(signal.hilbert(image, 2 * image.shape[1]))[:, : image.shape[1]]
    decibels = 20 * np.log10(np.maximum(envelope / (envelope.max() or 1.0), 1e-6))
    folder.figure("image.png", echoes(model, decibels, stations))
    scale, unit = scaled_unit(float(max(np.ptp(at) for at in model.coordinates)), "m")
    header = [f"x ({unit})", f"z ({unit})", "Level (dB)", f"Width at half height ({unit})"]
    rows = [
        (f"{x / scale:.1f}", f"{z / scale:.1f}", f"{level:.0f}", f"{width / scale:.1f}")
        for x, z, level, width in _reflectors(model, decibels)[:_LISTED]
    ]
    caption = "The envelope of the migrated image. The squares are the sources."
    parts = [
        *map(page.paragraph, setup.warnings),
        page.picture(echoes(model, decibels, stations), caption),
        page.heading("Reflectors"),
        page.paragraph(
            f"The peak of each patch above {_LEVEL:.0f} dB. Depths scale with the model's speed. "
            "Echoes that bounced twice, or came back as shear waves, appear too deep."
        ),
        page.table(header, rows),
        page.listing("The records", setup.records.describe()),
        page.listing("The job", setup.path.read_text(encoding="utf-8")),
    ]
    folder.text("report.html", page.document(setup.job.title or "Migrated image", parts))


def _reflectors(model: Model, decibels: NDArray) -> list[tuple[float, float, float, float]]:
    """The x, z, level and width of each patch, from the strongest on."""
    x, z = model.coordinates
    labels, count = ndimage.label(decibels > _LEVEL)
    found = []
    for label in range(1, count + 1):
        patch = np.where(labels == label, decibels, -np.inf)
        i, k = np.unravel_index(patch.argmax(), patch.shape)
        width = model.spacing[0] * np.sum(patch.max(axis=1) > patch[i, k] - 6)
        found.append((x[i], z[k], patch[i, k], width))
    return sorted(found, key=lambda reflector: -reflector[2])
