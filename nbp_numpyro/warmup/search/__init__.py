"""Searching a corpus for good topics, by optimisation. No draw that a fit keeps comes from here."""

from ._found import Found, FoundIn, assign_tokens, by_topic, find_topics, thinned
from ._growth import MOST_TOPICS
from ._loops import assign, expect
from ._replication import NUM_SEARCHES, Refit, Replication, replicate
from ._slots import Slots
