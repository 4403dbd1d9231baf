"""One shot, forwards and backwards: its steps and cells, its traces, and their change."""
