"""What a check finds."""

from __future__ import annotations

from dataclasses import dataclass

# An explained fraction of the held-out shots is good from here on, and poor below here.
GOOD = 0.7
POOR = 0.4


@dataclass(frozen=True)
class Symptom:
    """A reason to doubt a result.

    Attributes:
        name: A fixed word for it, for programs.
        serious: Whether it makes the result poor by itself.
        finding: What was seen and its likely cause, in sentences.
        advice: What to try.
    """

    name: str
    serious: bool
    finding: str
    advice: str
