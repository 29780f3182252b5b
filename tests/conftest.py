import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public corpora that `NBP_DATA` names; a test that needs it skips without it."""
    folder = os.environ.get("NBP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NBP_DATA to a folder that holds the public corpora")
    return Path(folder)
