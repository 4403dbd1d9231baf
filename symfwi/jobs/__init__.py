"""Job files: their keys, what they build, and the folders that their runs leave."""
