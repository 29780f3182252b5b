"""A second run compiles nothing, and JAX's settings stay the user's."""

import json
import os
import pickle
import warnings
from contextlib import contextmanager

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.experimental.compilation_cache import compilation_cache

import nbp_numpyro as nbp
from nbp_numpyro import _caching
from nbp_numpyro._caching import caching, prune
from tests import processes

from .small import TRAIN, fit

LEAST = "jax_persistent_cache_min_compile_time_secs"
COUNTING = """
import json, sys
import jax, numpy as np
from jax._src import compiler
from numba.core import event
import nbp_numpyro as nbp
from nbp_numpyro.cli import main

names, compile = [], compiler.backend_compile_and_load
def counted(backend, module, *args, **kwargs):
    names.append(str(module.operation.attributes["sym_name"]))
    return compile(backend, module, *args, **kwargs)
compiler.backend_compile_and_load = counted

def python(seed):
    settings = dict(num_warmup=4 + seed, num_samples=4, num_chains=1, progress_bar=False, seed=seed)
    nbp.fit(nbp.read_corpus(sys.argv[1]), "lda", num_topics=2, **settings).summary()
def command(seed):
    flags = "--model lda --num-topics 2 --num-warmup 4 --num-samples 4 --num-chains 1 --quiet"
    assert main(["fit", sys.argv[1], *flags.split(), "--seed", str(seed)]) == 0

runs = []
for seed, name in enumerate(sys.argv[2:]):
    with event.install_recorder("numba:compile") as loops:
        globals()[name](seed)
    runs.append([*names, *(str(each.data["dispatcher"]) for _, each in loops.buffer)])
    names.clear()
assert jax.config.jax_compilation_cache_dir is None
print(json.dumps(runs))
"""


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="sets XDG_CACHE_HOME")
@pytest.mark.slow
def test_a_second_run_compiles_nothing_in_this_process_or_a_new_one(tmp_path):
    (path := tmp_path / "docs.txt").write_text("cats chase dogs\ndogs chase cats\n" * 3)
    unset = dict.fromkeys(["JAX_COMPILATION_CACHE_DIR", LEAST.upper()])

    def compiled(*runs):
        process = processes.start(COUNTING, path, *runs, XDG_CACHE_HOME=str(tmp_path), **unset)
        return json.loads(processes.output(process).splitlines()[-1])

    first, second = compiled("python", "python")
    assert any("_sweeps" in name for name in first)
    assert not any("measure" in name for name in first), "the fit was never saved"
    assert second == []
    assert compiled("command", "python") == [[], []]


@contextmanager
def configured(**settings):
    before = {name: jax.config.values[name] for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The cache folder of a user who has left JAX as it comes."""
    monkeypatch.setattr(_caching, "user_cache_dir", lambda _: tmp_path / "home")
    monkeypatch.delenv(LEAST.upper(), raising=False)
    _caching._folder.cache_clear()
    with configured(jax_compilation_cache_dir=None, **{LEAST: 1.0}):
        yield tmp_path / "home"
    _caching._folder.cache_clear()


def compile_one(number=1):
    assert jax.jit(lambda x: x + number)(np.int32(1)) == 1 + number


def entries(folder):
    return list(folder.rglob("*lambda*-cache"))


def test_the_users_other_code_is_not_cached(home):
    before = dict(jax.config.values)
    compile_one(1)
    with pytest.raises(KeyError), caching():
        with caching():
            compile_one(2)
        compile_one(3)
        raise KeyError
    compile_one(4)
    assert len(entries(home)) == 2
    assert jax.config.values == before


def test_a_damaged_entry_is_replaced_quietly(home):
    caching()(compile_one)()
    (entry,) = entries(home)
    entry.write_bytes(b"cut short")
    with warnings.catch_warnings(action="error"):
        caching()(compile_one)()
    assert entry.stat().st_size > 100


def test_the_users_own_cache_is_used(home, tmp_path):
    with configured(jax_compilation_cache_dir=str(tmp_path / "own")):
        caching()(compile_one)()
    assert len(entries(tmp_path / "own")) == 1
    assert not home.exists()


def test_it_can_be_turned_off_and_several_hosts_do_without(home, monkeypatch):
    with configured(jax_enable_compilation_cache=False):
        caching()(compile_one)()
    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: True)
    with caching():
        assert jax.config.jax_compilation_cache_dir is None
    assert not home.exists()


def test_without_a_home_to_write_to_the_cache_lasts_for_the_process(home):
    home.touch()
    caching()(compile_one)()
    assert home.read_bytes() == b""
    assert len(entries(_caching._folder())) == 1


def test_pruning_keeps_the_entries_used_last(tmp_path):
    for name, used in {"old-cache": 1, "new-cache": 3, "mid-cache": 2, "other": 0}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, 0))
    prune(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "mid-cache", "other"}


def test_a_covariate_that_changes_before_the_first_save_is_still_noticed():
    weights = np.linspace(1, 2, TRAIN.num_documents, dtype=np.float32)[:, None]

    def model(corpus, num_topics):
        r = numpyro.sample("r", dist.Gamma(1.0, 1.0).expand([num_topics]).to_event())
        nbp.poisson_factors(
            corpus, num_topics, dispersion=r * weights, probs=0.5, fixed_num_topics=True
        )

    found = fit(model=model, num_topics=8, num_warmup=0, num_samples=2, num_chains=1)
    weights *= 3
    with pytest.raises(ValueError, match="another model"):
        found.extend(1, progress_bar=False)
    assert isinstance(pickle.loads(pickle.dumps(found._saved)).chains["probe"], np.ndarray)


def test_a_models_warning_is_given_once():
    with pytest.warns(UserWarning, match="lacks these seed words") as given:
        nbp.explain("gamma_nb", TRAIN, num_topics=3, seed_words={"a": ["térm1", "absent"]})
    assert len(given) == 1
