"""Rounding depends on the compiler, so this runs with the optimisations that users get."""

from . import accuracy, exact


def test_log_probs_are_accurate_for_thousands_of_customers():
    for name, (absolute, relative) in accuracy.errors(exact.LARGE).items():
        assert absolute < 2e-4, name
        assert relative < 1e-5, name
