"""From a .sgt file to `Picks`: travel times with the positions of their sources and receivers."""
