"""The optimisers. Each takes a point of an objective, and gives a better one.

A new one is a file here with a frozen dataclass that derives from `protocol.Optimizer`, under
`@OPTIMIZERS.register("name")`. That name then works in `invert` and in jobs, where the fields are
its keys. One line in symfwi/optimizers.py makes the class public.
"""
