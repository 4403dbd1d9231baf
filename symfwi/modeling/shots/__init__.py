"""One shot, forwards and backwards.

`ShotExtent` takes a shot and a discrete model, and gives the steps to take, the cells of each, and
the `sampling` of those that a gradient saves. `ShotRun` starts the backend's runs over that extent,
and gives their traces and their `energy`. `growth` watches them, and `born` adds their change.
"""
