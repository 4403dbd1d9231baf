"""SEG-2. `file` finds the traces and their keywords, and `keywords` says what those mean."""

from symfwi.io.traces.seg2 import file

__all__ = ["file"]
