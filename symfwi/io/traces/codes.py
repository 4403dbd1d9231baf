"""The trace identification codes of SEG-Y revision 2 (bytes 29-30), which serve every format."""

# Dead and dummy traces.
DEAD = (2, 3)
# From 4 the time break, uphole, sweep, timing, water break and gun signatures. From 18 a
# vibrator's own signals, and from 22 pairs of times, depths and velocities.
AUXILIARY = (*range(4, 11), *range(18, 25))
PRESSURE = 11
DEPTH_DOMAIN = 25
LAST_ASSIGNED = 41
# Each of these is a sensor and a direction of its own: pressure and motion from 11 to 17, then
# gravity (26), electric (27 to 32), magnetic (33 to 38) and rotational ones (39 to 41).
SENSORS = (*range(PRESSURE, 18), *range(26, LAST_ASSIGNED + 1))
