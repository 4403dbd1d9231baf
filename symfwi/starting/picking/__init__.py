"""First breaks: it takes records, and gives a time with its error for each trace that shows one.

- One shot: `gather` filters and resamples its traces. `evidence` says how much each sample looks
  like a first break, and `tracking` finds the best curve through that. Near it lie the `lobes`,
  from which `refinement` makes the shot's `breaks`.
- `picker` measures what those steps need to know of a survey, and runs them.
- All shots: `triggers` and `time_zero` find when each was fired, and `doubts` the picks that
  contradict the others.

`first_breaks` leads from records to picks.
"""
