"""From a file to the name of its format, and from that name to the function that opens it."""
