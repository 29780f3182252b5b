"""Choosing each site's update. A rule is claimed only where the program's structure proves it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..program import Program
from ..rules import (
    Draft,
    Update,
    beta_shapes,
    flips,
    gated_blocks,
    gates,
    hierarchies,
    nuts,
    probabilities,
    proposals,
    regressions,
    ridges,
    slices,
    summed_gates,
    sums_and_chains,
)
from ..warmup import parameters, unit_starts

# The first rule that fits takes a site, and a sweep runs the updates in this order. Any order is
# exact. This one lets the probabilities settle before the dispersions use them.
# Saved fits list their rules by name, so a rule keeps its name.
RULES = (
    summed_gates,
    gates,
    gated_blocks,
    probabilities,
    sums_and_chains,
    unit_starts,
    hierarchies,
    proposals,
    beta_shapes,
    ridges,
    regressions,
    flips,
    slices,
    nuts,
    parameters,
)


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


def rule_names(rules: Sequence[Callable] = RULES) -> tuple[str, ...]:
    """The rules as a saved fit lists them. Its chains can carry on only under the same plan."""
    return tuple(rule.__name__ for rule in rules)


def rules_named(names: Iterable[str]) -> list[Callable]:
    """The inverse of `rule_names`."""
    known = dict(zip(rule_names(), RULES, strict=True))
    try:
        return [known[name] for name in names]
    except KeyError as name:
        raise ValueError(
            f"These chains were run with the update rule {name}, which this release lacks. "
            "Upgrade nbp-numpyro to carry them on."
        ) from None
