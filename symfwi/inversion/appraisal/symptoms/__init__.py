"""The ways in which an inversion fails, each a function from its `Review` to what it finds.

They show in the `fit` of the traces, in the course of the `stages`, and in the `model` itself.
"""
