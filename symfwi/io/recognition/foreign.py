"""Name the formats that symfwi does not read, and say what to do with each."""

from __future__ import annotations

import re
import struct
from pathlib import Path

_OBSPY = "Convert it to SEG-Y, for example with ObsPy."
_UNPACK = "Unpack it, and name the file inside."
_ARRAYS = "pass the arrays themselves, or save them with numpy.save."
_PICTURE = "A picture holds no calibrated values: ask for the data that it shows."
_SHEET = "Save the sheet as CSV."

# Each format's name, a pattern for its first bytes, and what to do. The first match counts.
_FORMATS: dict[str, tuple[bytes | None, str]] = {
    "Git LFS pointer": (
        rb"version https://git-lfs\.",
        "It stands in for the data: fetch them with `git lfs pull`.",
    ),
    "git-annex pointer": (
        rb"(\.\./)*(\.git)?/annex/objects/",
        "It stands in for the data: fetch them with `git annex get`.",
    ),
    "HTML": (
        rb"(?i)\s*<(!doctype html|html)",
        "A download may have saved the web page in place of the data: download them again.",
    ),
    "miniSEED": (rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(\x07.|.\x07)|MS\x03[\0-\x07]", _OBSPY),
    "SEED": (rb"\d{6}V 0(05|08|10)", _OBSPY),
    "SAC": (None, _OBSPY),
    "SEG-D": (rb"[\d ]{4}SD\d\.\d", "Export it as SEG-Y with the recorder's software."),
    "Excel": (rb"PK\x03\x04.*xl/(workbook|worksheets|_rels)", _SHEET),
    "Microsoft Office (Excel or Word)": (rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", _SHEET),
    "OpenDocument": (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", _SHEET),
    # NumPy's npz is a zip archive of npy files.
    "zip": (rb"PK\x03\x04(?!.*\.npy)", _UNPACK),
    "gzip": (rb"\x1f\x8b\x08[\0-\x1f]", _UNPACK),
    "bzip2": (rb"BZh\d1AY&SY", _UNPACK),
    "xz": (rb"\xfd7zXZ\0", _UNPACK),
    "Zstandard": (rb"\x28\xb5\x2f\xfd", _UNPACK),
    "7-Zip": (rb"7z\xbc\xaf\x27\x1c", _UNPACK),
    "RAR": (rb"Rar!\x1a\x07", _UNPACK),
    "tar": (rb".{257}ustar[\0 ]", _UNPACK),
    "PDF": (rb"%PDF-\d", "It is a document: ask for the data that it shows."),
    "PNG": (rb"\x89PNG\r\n", _PICTURE),
    "JPEG": (rb"\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)", _PICTURE),
    "GIF": (rb"GIF8[79]a", _PICTURE),
    "TIFF": (rb"II[*+]\0|MM\0[*+]", f"Load it with tifffile or rasterio, and {_ARRAYS}"),
    "HDF4": (rb"\x0e\x03\x13\x01", "Convert it to HDF5 with h4toh5."),
    "TDMS": (rb"TDSm.\0\0\0", f"Load it with npTDMS, and {_ARRAYS}"),
    "WAV": (rb"RIFF.{4}WAVE", f"Load it with scipy.io.wavfile, and {_ARRAYS}"),
    "Parquet": (rb"PAR1\x15", "Save the table as CSV."),
    "Surfer grid": (rb"DSAA\s|DSBB|DSRB\x04\0", "Export it as NetCDF."),
    "VTK": (rb"# vtk DataFile|(<\?xml[^>]*>\s*)?<VTKFile", f"Load it with meshio, and {_ARRAYS}"),
}
_SEG_D = re.compile(
    # In decimal digits: file number, format code, constants, year, day, hour, minute and second.
    r"(\d{4}|ffff)(80|90|00)(15|22|24|36|38|42|44|48|58|80)\d{12}"
    r"\d\d.(?!000)[0-3]\d\d([01]\d|2[0-3])[0-5]\d[0-5]\d"
)


def marked(head: bytes) -> str | None:
    """The format whose mark a file's first bytes bear."""
    for name, (pattern, _) in _FORMATS.items():
        if pattern and re.match(pattern, head, re.DOTALL):
            return name
    return "SAC" if _is_sac(head) else None


def likely(head: bytes) -> str | None:
    """A format with no mark, for a file that none of symfwi's readers knows."""
    return "SEG-D" if _SEG_D.match(head[:16].hex()) else None


def refusal(path: Path, format: str) -> str | None:
    """The message for a file in one of these formats; None for any other format."""
    if format not in _FORMATS:
        return None
    _, remedy = _FORMATS[format]
    return f"{path} is in the {format} format, which symfwi does not read. {remedy}"


def _is_sac(head: bytes) -> bool:
    """Whether the header's version is 6 or 7, and it has SAC's value for an unset field."""
    return any(
        head[304:308] in (struct.pack(order + "i", 6), struct.pack(order + "i", 7))
        and struct.pack(order + "f", -12345) in head[:280]
        for order in "<>"
    )
