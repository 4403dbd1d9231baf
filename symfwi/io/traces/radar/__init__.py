"""The formats of ground-penetrating radar, and the positions of its two antennas."""

from symfwi.io.traces.radar import dt1, dzt, mala

__all__ = ["dt1", "dzt", "mala"]
