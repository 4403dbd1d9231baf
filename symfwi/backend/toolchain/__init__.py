"""From C source to a loaded library.

`targets` reads from the environment which kind of code is wanted, and `compiler` builds it.
`library` does so at most once per machine, with `cache` to keep sources and binaries on disk.
"""
