"""Small SEG-Y, SEG-2 and DT1 files, built byte by byte from their standards."""

import struct

import numpy as np

WIDTHS = {3: 2, 11: 2, 7: 3, 15: 3, 8: 1, 16: 1, 6: 8, 9: 8, 12: 8}


def build_segy(path, rows, code=5, order=">", binary=(), fields=(), between=b"", extra=0):
    """A SEG-Y file from each trace's bytes. Header entries are (byte, type, value or values)."""
    width = WIDTHS.get(code, 4)
    head = bytearray(b"\x40" * 3200 + bytes(400))
    standard = [(3217, "H", 1000), (3221, "H", len(rows[0]) // width), (3225, "H", code)]
    for byte, kind, value in [*standard, *binary]:
        struct.pack_into(order + kind, head, byte - 1, value)
    parts = [head, between]
    for index, row in enumerate(rows):
        header = bytearray(240 * (1 + extra))
        for byte, kind, value in fields:
            entry = value[index] if isinstance(value, list) else value
            struct.pack_into(order + kind, header, byte - 1, entry)
        parts += [header, row]
    path.write_bytes(b"".join(parts))
    return path


ROWS = [row.tobytes() for row in np.arange(1, 13, dtype=">f4").reshape(3, 4)]


def build_su(path, rows=ROWS, fields=()):
    """A big-endian SU file, sampled every millisecond."""
    sizes = [(115, "H", [len(row) // 4 for row in rows]), (117, "H", 1000)]
    path.write_bytes(build_segy(path, rows, fields=[*sizes, *fields]).read_bytes()[3600:])
    return path


def build_seg2(path, rows, keys, general=None, code=4, order="<"):
    """A SEG-2 file from arrays. A keyword has one value, or a list with one for each trace."""

    def strings(pairs):
        lines = [f"{key} {value}".encode() for key, value in pairs.items()]
        parts = [struct.pack(order + "H", len(line) + 3) + line + b"\0" for line in lines]
        return b"".join(parts).ljust(512, b"\0")

    count = len(rows)
    head = struct.pack(order + "4H6B18x", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    body = strings(general or {})
    for index, row in enumerate(rows):
        head += struct.pack(order + "I", 32 + 4 * count + len(body))
        keywords = {"SAMPLE_INTERVAL": 0.001, "CHANNEL_NUMBER": index + 1, "SOURCE_LOCATION": 0}
        keywords["RECEIVER_LOCATION"] = 10 * (index + 1)
        for key, value in keys.items():
            keywords[key] = value[index] if isinstance(value, list) else value
        body += struct.pack(order + "2H2IB19x", 0x4422, 544, row.nbytes, len(row), code)
        body += strings(keywords) + row.tobytes()
    path.write_bytes(head + body)
    return path


def build_dt1(path, floats=None, keys=None):
    """Three traces of 16 ones, 0.5 ns and 1 unit apart. `floats` counts the header's from 1."""
    headers = np.zeros((3, 32), "<f4")
    for place, values in {1: [1, 2, 3], 2: [0, 1, 2], 3: 16, 6: 2, 7: 8, **(floats or {})}.items():
        headers[:, place - 1] = values
    path.write_bytes(b"".join(row.tobytes() + np.ones(16, "<i2").tobytes() for row in headers))
    keywords = {"TOTAL TIME WINDOW": 8, "TIMEZERO AT POINT": 0, "SURVEY MODE": "Reflection"}
    pairs = (keywords | (keys or {})).items()
    lines = [f"{key} = {value}\r\n" for key, value in pairs if value is not None]
    path.with_suffix(".HD").write_text("".join(lines))
    return path
