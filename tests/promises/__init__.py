"""The two promises: a program written for a release keeps working, and what it stored opens.

These tests use the public interface alone. `tests/stored/README.md` describes their samples.
"""
