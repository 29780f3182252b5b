"""A fit for its readers: an HTML report, figures, tables, a methods paragraph and pyLDAvis."""

from ._count_plot import plot_topic_counts
from ._effect_plots import plot_effects, plot_prevalence
from ._methods import methods_text
from ._page import write_report
from ._plots import plot_parameters, plot_topics, plot_traces
from ._pyldavis import to_pyldavis
from ._regression import plot_coefficients, plot_rootogram
from ._tables import SUFFIXES, csv_cell, write_table

__all__ = [
    "methods_text",
    "plot_coefficients",
    "plot_effects",
    "plot_parameters",
    "plot_prevalence",
    "plot_rootogram",
    "plot_topic_counts",
    "plot_topics",
    "plot_traces",
    "to_pyldavis",
    "write_report",
    "write_table",
]
