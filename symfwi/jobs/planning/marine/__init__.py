"""The choices for a line at sea: the `size` of the job, then its `start` and its `stages`."""
