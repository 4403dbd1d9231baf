"""From files of traces to `Records`: shots that are calibrated, aligned in time and placed.

`gathering` leads through the steps. `opening` indexes the traces, `grouping` finds the shots,
`geometry` and `stations` give them positions, and `alignment` gives them one time axis. `evidence`
measures a few traces of each shot, and `doubts` says where they contradict the headers.
"""
