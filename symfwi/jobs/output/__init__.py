"""What a run leaves: its `folder`, an inversion's `summary`, and pages made of `page`'s pieces.

An inversion's `report` has `fit_sections` and then its `course`. `job_page` explains a written job.
"""
