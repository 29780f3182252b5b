"""An extra move along the ridge of a negative binomial's mean."""

from collections.abc import Iterator

from ...program import TOPIC_COUNTS
from .._density import reaches_of
from .._draft import Draft
from .._update import Update
from ..conjugate._probability import Probability
from ..fallback._slice import Slice


def ridges(draft: Draft) -> Iterator[Update]:
    """Observed counts pin the mean r p / (1 - p), along which Gibbs steps in r and p only crawl."""
    program = draft.program
    for update in [update for update in draft.updates if isinstance(update, Probability)]:
        name = update.prior.name
        for use in update.uses:
            if use.term.family != "negative_binomial" or use.term.name == TOPIC_COUNTS:
                continue
            is_direct = use.factor.view != "complement" and use.factor.power == 1
            for r in sorted(use.term.arguments["dispersion"].sites) if is_direct else ():
                is_twin = program.sites[r].scale == "log"
                is_twin &= program.sites[r].node.shape == program.sites[name].node.shape
                if is_twin and (reaches := reaches_of(program, r, name)):
                    yield Slice(
                        r, reaches, "an extra move that keeps the mean, to mix faster", name
                    )
