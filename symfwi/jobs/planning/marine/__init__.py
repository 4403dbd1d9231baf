"""The choices for a line at sea: its `shots` and `size`, then the `start` and the `stages`."""
