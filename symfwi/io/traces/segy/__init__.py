"""SEG-Y and Seismic Unix, which share their trace headers.

`file` and `su` open them, and `writer` writes them. `chain` finds the traces, `fields` reads their
headers, and `meaning` turns those into SI units. Only SEG-Y has a `file_header`.
"""

from symfwi.io.traces.segy import file, su

__all__ = ["file", "su"]
