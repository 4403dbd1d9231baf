"""The built-in misfits. Each takes two sets of traces, and gives a value and its derivative.

A new one is a file here with a frozen dataclass that derives from `protocol.TraceMisfit`, under
`@MISFITS.register("name")`. That name then works in `invert` and in jobs, where the fields are its
keys. One line in symfwi/misfits.py makes the class public.
"""
