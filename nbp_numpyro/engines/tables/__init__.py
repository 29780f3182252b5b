"""The result of any engine's step as tables of counts, and the loops over their cells."""

from ._counts import OnCpu, bursts, term_counts, topic_counts
