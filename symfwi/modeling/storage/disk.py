"""Keep a wavefield in a temporary file."""

from __future__ import annotations

import shutil
import tempfile

from numpy.typing import NDArray

from symfwi.data.arrays import readable
from symfwi.errors import ResourceError


class FileStore:
    """A `SegmentStore` in a temporary file that has no name, and so cannot outlive the process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="symfwi-history-")  # noqa: SIM115
        self._end = 0

    def push(self, array: NDArray) -> None:
        try:
            self._end += self._file.write(array.data)
            self._file.flush()
        except OSError as problem:
            raise ResourceError(
                f"The wavefield does not fit into {tempfile.gettempdir()}: {problem.strerror}. "
                "Set TMPDIR to a folder with more room, or use storage='checkpoint'."
            ) from None

    def pop(self, out: NDArray) -> None:
        self._end -= out.nbytes
        self._file.seek(self._end)
        self._file.readinto(out.data)

    def __del__(self) -> None:
        self._file.raw.close()


def check_disk(size: float) -> None:
    """Refuse a wavefield of more bytes than the temporary folder has free."""
    folder = tempfile.gettempdir()
    free = shutil.disk_usage(folder).free
    if size > free:
        raise ResourceError(
            f"The wavefield needs {readable(size)} in {folder}, with {readable(free)} free. Set "
            "TMPDIR to a folder with more room, or use storage='checkpoint'."
        )
