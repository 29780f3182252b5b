"""Choosing each site's update. A rule is claimed only where the program's structure proves it."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..program import Program
from ..rules import (
    Draft,
    Rule,
    Stage,
    Update,
    augmentations,
    beta_shapes,
    factorisations,
    flips,
    gated_blocks,
    gates,
    hierarchies,
    joint_blocks,
    labels,
    nuts,
    probabilities,
    proposals,
    regressions,
    rescalings,
    ridges,
    rules_of,
    slices,
    summed_gates,
    sums_and_chains,
    total_ridges,
)
from ..warmup import mixture_starts, parameters, unit_starts
from ..zoo import model_name

# The first rule that fits takes a site, and a sweep runs the updates in this order. Any order is
# exact. This one lets the probabilities settle before the dispersions use them.
# Saved fits list their rules by name, so a rule keeps its name.
RULES = (
    summed_gates,
    gates,
    gated_blocks,
    mixture_starts,
    labels,
    factorisations,
    rescalings,
    augmentations,
    probabilities,
    sums_and_chains,
    unit_starts,
    hierarchies,
    proposals,
    beta_shapes,
    ridges,
    total_ridges,
    joint_blocks,
    regressions,
    flips,
    slices,
    nuts,
    parameters,
)


_OWN = "own:"  # before the saved name of a user's rule


def rules_for(model: Any) -> tuple[Rule, ...]:
    """The rules that a new run of `model` tries, in order."""
    return (*rules_of(model), *RULES)


def readings(rules: Iterable[Rule]) -> dict[str, bool]:
    """The options of `read_model` that `rules` need."""
    needed = {option for rule in rules for option in getattr(rule, "reading", ())}
    return {name: name in needed for rule in RULES for name in getattr(rule, "reading", ())}


def make_plan(
    program: Program,
    optimizer: Any = None,
    rules: Sequence[Rule] = RULES,
    held: Iterable[str] = (),
    **options: Any,
) -> tuple[list[Stage], dict[int, str]]:
    """The stages of one sweep in order, and by the `id` of each that is a user's, its rule."""
    draft = Draft(program, optimizer, frozenset(held), **options)
    for rule in rules:
        own = None if rule in RULES else model_name(rule)
        for stage in rule(draft) if own is None else _vetted(own, rule(draft), draft):
            # One at a time, so that the rule's next turn sees which sites this one has taken.
            if draft.held.isdisjoint(stage.moves):
                draft.updates.append(stage)
                draft.own |= {id(stage): own} if own else {}
    return draft.updates, draft.own


def _vetted(name: str, stages: Any, draft: Draft) -> Iterator[Stage]:
    """What a user's rule gives, if that is a series of updates of open sites."""
    stages, is_used = [stages] if isinstance(stages, Stage) else stages or (), False
    for stage in stages:
        if not isinstance(stage, Update):
            raise TypeError(
                f"The rule {name} gave a {type(stage).__name__}. Yield an nbp.rules.Draw, or an "
                "instance of a subclass of nbp.rules.Update."
            )
        if unknown := [site for site in stage.moves if site not in draft.program.sites]:
            raise ValueError(
                f"The rule {name} updates {unknown[0]!r}, which is no latent site. The model's are "
                f"{', '.join(draft.program.sites)}."
            )
        is_used = True
        yield stage
    if not is_used:
        reasons = "".join(f" {site}: {why}." for site, why in draft.reasons.items())
        warnings.warn(f"The rule {name} fits no site, so it is not used.{reasons}", stacklevel=2)


def rule_names(model: Any = None) -> tuple[str, ...]:
    """The rules as a saved run lists them. Its chains can carry on only under the same plan."""
    own = (_OWN + model_name(rule) for rule in rules_of(model))
    return (*own, *(rule.__name__ for rule in RULES))


def rules_named(names: Iterable[str], model: Any = None) -> list[Rule]:
    """The inverse of `rule_names`. `model` must carry the user's rules that are named, no more."""
    names = list(names)
    saved, given = (
        [name.removeprefix(_OWN) for name in each if name.startswith(_OWN)]
        for each in (names, rule_names(model))
    )
    if saved != given:
        remedy = f"nbp.with_rules(model, {', '.join(saved)})" if saved else "the model alone"
        raise ValueError(
            f"These chains were run with {_listed(saved)}, but the model has {_listed(given)}. "
            f"Pass {remedy}, or start a new run."
        )
    known = {rule.__name__: rule for rule in RULES}
    if lacking := [name for name in names if name not in known and not name.startswith(_OWN)]:
        raise ValueError(
            f"These chains were run with the update rule {lacking[0]!r}, which this release lacks. "
            "Upgrade nbp-numpyro to carry them on."
        )
    return [*rules_of(model), *(known[name] for name in names if name in known)]


def _listed(names: list[str]) -> str:
    return f"your rule{'s' * (len(names) > 1)} {', '.join(names)}" if names else "no rule of yours"
