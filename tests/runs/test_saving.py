"""Saved fits, checkpoints and extending."""

import io
import json
import signal
import time
import zipfile
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pytest

import nbp_numpyro as nbp
from models.lognormal_dispersion import lognormal_dispersion
from nbp_numpyro.runs._storage import VERSION

from .. import processes
from .saved import structured
from .small import TEST, TRAIN, assert_same_draws, fit

GUARDS = sorted(Path(__file__).with_name("saved").glob("*.nbp"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nbp"
    fit().save(path)
    return path


def rewritten(path, target, name, change):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return target


def test_a_loaded_fit_is_the_saved_one(saved):
    loaded, original = nbp.load(saved), fit()
    assert_same_draws(loaded, original)
    assert loaded.perplexity(TEST) == original.perplexity(TEST)
    assert loaded.top_terms(3).equals(original.top_terms(3))
    assert loaded.corpus.metadata.equals(TRAIN.metadata)


def test_each_python_stack_has_a_guard():
    assert [path.stem for path in GUARDS] == [
        f"version{version}-python{python}"
        for version in range(1, VERSION + 1)
        for python in ("3.11", "3.13")
    ]


@pytest.mark.parametrize("path", GUARDS, ids=lambda path: path.stem)
def test_released_files_still_open_whole(path):
    loaded, expected = nbp.load(path), json.loads(path.with_suffix(".json").read_text())
    assert loaded.perplexity(np.array(expected["held_out"])) == pytest.approx(
        expected["perplexity"]
    )
    assert list(loaded.corpus.vocabulary) == expected["vocabulary"]
    assert loaded.corpus.metadata["year"].tolist() == expected["year"]
    assert {
        name: float(x.sum(dtype=float)) for name, x in loaded._record.sites.items()
    } == pytest.approx(expected["site_sums"])
    assert loaded.extend(5, progress_bar=False).num_draws == loaded.num_draws + 5


@pytest.mark.parametrize("model", structured.MODELS)
def test_saved_bursts_layers_and_periods_still_open(model):
    path = structured.path_of(model)
    expected = json.loads(path.with_suffix(".json").read_text())
    assert structured.answers(nbp.load(path)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("model", structured.MODELS)
def test_saved_bursts_layers_and_periods_still_extend(model):
    assert nbp.load(structured.path_of(model)).extend(2, progress_bar=False).num_draws == 6


def test_saving_never_overwrites_unasked_or_leaves_half_a_file(saved, monkeypatch):
    loaded, before = nbp.load(saved), saved.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        loaded.save(saved)

    def full_disk(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        loaded.save(saved, overwrite=True)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0.001, 0.3, 0.99])
def test_a_truncated_file_is_named_as_such(saved, tmp_path, share):
    content = saved.read_bytes()
    (tmp_path / "cut").write_bytes(content[: int(len(content) * share)])
    with pytest.raises(ValueError, match="truncated or damaged"):
        nbp.load(tmp_path / "cut")


def test_foreign_newer_and_pickled_files_are_refused(saved, tmp_path):
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    (tmp_path / "text").write_text("hello")
    for name in ("arrays.npz", "text"):
        with pytest.raises(ValueError, match="not a saved fit"):
            nbp.load(tmp_path / name)
    newer = rewritten(
        saved,
        tmp_path / "newer",
        "header.json",
        lambda text: json.dumps({**json.loads(text), "version": VERSION + 1}),
    )
    with pytest.raises(ValueError, match=f"version {VERSION + 1}.*Upgrade"):
        nbp.load(newer)
    objects = io.BytesIO()
    np.save(objects, np.array([{}], object))
    with pytest.raises(ValueError, match="damaged.*allow_pickle"):
        nbp.load(
            rewritten(saved, tmp_path / "pickled", "sites/0.npy", lambda _: objects.getvalue())
        )


def test_an_extended_fit_equals_a_longer_one(saved):
    assert_same_draws(nbp.load(saved).extend(40, progress_bar=False), fit(num_samples=100))
    assert_same_draws(
        fit(max_kept=6).extend(60, progress_bar=False), fit(num_samples=120, max_kept=6)
    )


@pytest.mark.slow
def test_extending_needs_the_same_model(tmp_path):
    model = {"model": lognormal_dispersion, "eta": dist.Gamma(1.0, 9.0)}
    fit(**model).save(tmp_path / "fit.nbp")
    loaded = nbp.load(tmp_path / "fit.nbp")
    with pytest.raises(ValueError, match="Pass model again"):
        loaded.extend(10)
    with pytest.raises(ValueError, match="another model"):
        loaded.extend(10, model=lognormal_dispersion, eta=dist.Gamma(1.0, 8.0))
    assert_same_draws(loaded.extend(10, model=lognormal_dispersion), fit(**model, num_samples=70))


LONG = {"num_samples": 6000, "thinning": 10}
CHECKPOINTED = f"""
import sys
from tests.runs.small import fit
fit(checkpoint=sys.argv[1], checkpoint_seconds=0, **{LONG})
"""


def wait_for_draws(process, path):
    while process.poll() is None:
        try:
            return nbp.load(path)
        except (FileNotFoundError, ValueError):
            time.sleep(0.02)
    pytest.fail(processes.finish(process)[1])


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, how):
    path = tmp_path / "run.nbp"
    process = processes.start(
        "import signal; signal.signal(2, signal.default_int_handler)" + CHECKPOINTED, path
    )
    wait_for_draws(process, path)
    process.send_signal(how)
    assert processes.finish(process)[2] != 0 and nbp.load(path).num_draws < 600
    assert_same_draws(fit(checkpoint=path, **LONG), fit(**LONG))
    assert nbp.load(path).num_draws == 600


def test_a_checkpoint_of_another_run_is_left_alone(saved):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match="another seed, corpus"):
        fit(TEST, checkpoint=saved, seed=1)
    assert saved.read_bytes() == before
