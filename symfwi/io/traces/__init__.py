"""From one file to `Traces`, and from a survey with its data to a file.

`base` has what every format gives, and `reading` and `writing` have the public functions. The
formats are in `segy/`, `seg2/`, `radar/`, `matlab` and `own`. A new one is a file here: see
`trace_format`.
"""
