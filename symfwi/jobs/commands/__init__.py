"""What each command does with a job.

`init` writes a job, and `check` builds one without running it. The others take a job's `Setup`, a
folder to fill, and whether they may replace what it holds. Those of `starting` also run without a
job, so they take what a step has found.
"""
