"""Staggered summation by parts, with boundaries and interfaces held by penalties."""
