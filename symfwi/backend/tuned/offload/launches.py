"""Put a step's statements into as few launches as their dependences allow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from symfwi.backend.tuned.fusion import meet_pointwise, prerequisites
from symfwi.backend.tuned.program import OUTPUT, Program, Statement, reads_in_place
from symfwi.discrete.step import Term


class Launches(NamedTuple):
    """The work of a step on a device.

    Attributes:
        blocks: For each launch, its statements on cells, in groups that act in the same cells.
        outputs: The statements that read the traces in the last launch.
        late_outputs: Those that need what that launch writes, and join the next step's first.
    """

    blocks: list[list[list[Statement]]]
    outputs: list[Statement]
    late_outputs: list[Statement]

    @property
    def cell_lists(self) -> list[Statement]:
        """The sparse statements on cells, in the order of their lists of entries."""
        return [s for launch in self.blocks for block in launch for s in block if s.sparse]

    @property
    def output_lists(self) -> list[Statement]:
        return self.outputs + self.late_outputs


def plan_launches(program: Program) -> Launches:
    """Each statement runs in the first launch that it can.

    That is the launch of what it needs if the two meet in the same cell alone, and else the next.
    """
    homes = program.homes
    on_cells = [s for s in program.statements if homes[s.target].arena != OUTPUT]
    needs = prerequisites(on_cells, homes)
    turns: dict[Statement, int] = {}
    for later in on_cells:
        earliest = (
            turns[earlier] + (not meet_pointwise([earlier], [later], homes, program.ndim))
            for earlier in needs[later]
        )
        turns[later] = max(earliest, default=0)
    count = max(turns.values()) + 1
    groups = [[s for s in on_cells if turns[s] == turn] for turn in range(count)]
    blocks = [list(_blocks(group, needs)) for group in groups]
    first, last = ({statement.target for statement in groups[k]} for k in (0, -1))

    def is_late(term: Term) -> bool:
        return term.source in last and reads_in_place(term, homes)

    def is_lost(term: Term) -> bool:
        """Whether the first launch of the next step writes over what a term reads."""
        return term.source in first and reads_in_place(term.delayed(1), homes)

    outputs = [s for s in program.statements if homes[s.target].arena == OUTPUT]
    if count == 1 or any(is_late(t) and is_lost(t) for s in outputs for t in s.terms):
        return Launches([*blocks, []], outputs, [])
    parts: dict[bool, list[Statement]] = {False: [], True: []}
    for statement in outputs:
        for late, part in parts.items():
            if terms := tuple(term for term in statement.terms if is_late(term) == late):
                part.append(replace(statement, terms=terms))
    return Launches(blocks, parts[False], parts[True])


def _blocks(
    pending: list[Statement], needs: Mapping[Statement, set[Statement]]
) -> Iterator[list[Statement]]:
    """Groups in the order of execution. Each takes all that are ready and act like its first."""
    while pending:
        waiting = set(pending)
        block = []
        for statement in pending:
            if _cells(statement) == _cells(pending[0]) and waiting.isdisjoint(needs[statement]):
                block.append(statement)
                waiting.remove(statement)
        pending = [statement for statement in pending if statement in waiting]
        yield block


def _cells(statement: Statement) -> object:
    """Where and when a statement acts. Each sparse one has cells of its own."""
    return statement if statement.sparse else (statement.strip, statement.zone, statement.sampled)
