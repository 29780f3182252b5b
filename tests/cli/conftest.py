from types import SimpleNamespace

import pytest

from nbp_numpyro import posterior
from nbp_numpyro.cli import main

from ..report import planted


@pytest.fixture
def nbp(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in a folder that holds the planted corpus as docs.csv."""
    monkeypatch.chdir(tmp_path)
    planted.table().to_csv("docs.csv", index=False)

    def run(line):
        status = main(line.split())
        out, err = capsys.readouterr()
        assert "Traceback" not in err
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def fit_calls(monkeypatch):
    """Record what the command asks of `fit`, and answer with the shared fit."""
    calls, result = [], planted.fit()

    def fit(corpus, **options):
        calls.append({"corpus": corpus, **options})
        return result

    monkeypatch.setattr(posterior, "fit", fit)
    return calls
