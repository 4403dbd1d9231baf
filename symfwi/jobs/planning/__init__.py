"""From files of records to the job that an expert would write for them.

A `Request` names the files. `opening` reads them and tells what kind of survey they are. That
kind's file in `recipes/` mends the records, measures them and makes every other choice. Each choice
goes into a `Draft` with its reason, and what was seen on the way into `Findings`, for the pictures.
"""
