import os
from importlib.metadata import version
from pathlib import Path

import pytest

# Compiling is most of the suite's time. Subprocesses inherit these settings.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax")
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_parallel_codegen_split_count=1 --xla_disable_hlo_passes=cpu-parallel-task-assigner"
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("exhaustive") and "NBP_ALL" not in os.environ:
            item.add_marker(pytest.mark.skip(reason="set NBP_ALL=1 for the exhaustive tests"))
        # A file's own fixtures are made once, by the one worker that takes the tests that use them.
        own = any(name in vars(item.module) for name in item.fixturenames)
        if own and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public corpora that `NBP_DATA` names; a test that needs it skips without it."""
    folder = os.environ.get("NBP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NBP_DATA to a folder that holds the public corpora")
    return Path(folder)
