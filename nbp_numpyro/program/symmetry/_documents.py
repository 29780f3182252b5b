"""The data on which a program's prior on theta depends."""

import jax
from numpy.typing import NDArray

from .._program import TOPIC_COUNTS, Program
from ..algebra._graph import ancestors
from ..algebra._index import compact
from ..algebra._terms import Term


def prior_terms(program: Program) -> list[Term]:
    """The topic counts' term, and those of all the sites above it."""
    terms = [program.terms[TOPIC_COUNTS]]
    for term in terms:
        parents = (program.terms[name] for name in sorted(term.parents) if name in program.terms)
        terms += [parent for parent in parents if parent not in terms]
    return terms


def constants_of(terms: list[Term]) -> list[NDArray]:
    """The arrays that meet the sites in `terms`, with each axis of equal entries cut to one."""
    sources = [node for term in terms for node in term.nodes]
    inputs = [each for node in ancestors(sources) if node.sites for each in node.inputs]
    constants = (n for n in (*sources, *inputs) if not n.sites and 0 not in n.shape)
    with jax.core.eval_context():
        return [compact(node.constant) for node in constants if node.shape]


def reads_documents(program: Program) -> bool:
    """False only where the prior on theta uses no data that differ from document to document."""
    num_documents, num_topics = program.terms[TOPIC_COUNTS].shape
    lengths = {n for table in constants_of(prior_terms(program)) for n in table.shape} - {1}
    return num_documents in lengths or bool(lengths - {num_topics})
