"""What `opening` must settle before any recipe runs.

`files` finds those that hold records, and `stations` their positions. `sensors` chooses the
component, and `kinds` tells land from sea and from the rest.
"""
