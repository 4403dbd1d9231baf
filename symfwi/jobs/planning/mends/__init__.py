"""The keys that `mending` writes: `clock` has time zero, `traces` those to drop and flip."""
