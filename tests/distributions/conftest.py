import jax
import pytest


@pytest.fixture(scope="module")
def quick_compiles():
    """These tests run each program once, so optimising it costs more than it saves."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
