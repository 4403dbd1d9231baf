"""From a text file, however it was saved, to a `Table` of numbers.

`decoding` gives the text, `parsing` its cells and numbers, and `table_parts` finds the header.
`positions` knows the columns that place sources and receivers.
"""
