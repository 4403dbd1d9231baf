"""The built-in physics. Each system is plain SymPy, with no code of its own in the compiler."""

import lazy_loader as _lazy_loader

# The public names are listed once, in __init__.pyi, where editors and type checkers find them too.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
