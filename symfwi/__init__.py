"""Full-waveform inversion from wave equations written in SymPy."""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# The public names are listed in __init__.pyi, where editors and type checkers find them too.
# They load on first use, so that `import symfwi` and `symfwi --help` are instant.
__getattr__, _, _names = _lazy_loader.attach_stub(__name__, __file__)
# `torch` is an extra, so `from symfwi import *` and `help(symfwi)` leave it out.
__all__ = [name for name in _names if name != "torch"]


def __dir__() -> list[str]:
    return __all__
