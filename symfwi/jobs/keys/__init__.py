"""The keys of a job file, and its reading.

`reading` takes TOML to the checked tables of `schema`, or to a message with the place of a fault.
"""
