"""The choices for a land line: `window` on the data, then `ground`, `start` and `stages`."""
