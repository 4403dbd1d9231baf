"""Keep NumPy's and SciPy's matrix products on one thread while shots have the cores.

A BLAS library starts a thread for each core, and those spin while they wait. Beside the shots' own
threads that wastes cores, and on a busy machine it makes an inversion several times as slow.
"""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[object]:
    """A block, for the thread that starts the shots, in which the whole process has that limit."""
    return _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """Those that are loaded. SciPy brings one of its own, so they are looked for again then."""
    return ThreadpoolController()
