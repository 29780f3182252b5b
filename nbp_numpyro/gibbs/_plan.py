"""Choosing each site's update. A rule is claimed only where the program's structure proves it."""

from collections.abc import Callable, Sequence
from typing import Any

from ..program import Program
from .rules import RULES, Draft, Update


def make_plan(
    program: Program, optimizer: Any = None, rules: Sequence[Callable] = RULES
) -> list[Update]:
    """The updates of one sweep, in order."""
    draft = Draft(program, optimizer)
    for rule in rules:
        for update in rule(draft):
            # One at a time, so that the rule's next turn sees which sites this one has taken.
            draft.updates.append(update)
    return draft.updates
