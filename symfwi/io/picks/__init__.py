"""Travel times with the positions of their sources and receivers, to and from files.

`picks` is the container, and `writing` makes its text. `reading` takes a file to `sgt`, with its
`blocks`, or to `table`.
"""
