"""Which sites a host cuts down to its own documents."""

import numpy as np
import numpyro.distributions as dist
from numpyro import plate, sample

import nbp_numpyro as nbp
from nbp_numpyro.runs._call import Call
from nbp_numpyro.runs._job import Job, Method
from nbp_numpyro.runs._sampling import prepare
from nbp_numpyro.runs._schedule import Schedule
from tests.variants.gallery import DIFFUSE, layer, sizes


def square(corpus):
    """There are as many documents as topics and terms."""
    with plate("document", 3, dim=-2):
        p = sample("p", dist.Beta(2.0, 2.0))
    eta = sample("eta", dist.Gamma(2.0, 2.0).expand([3]).to_event())
    layer(corpus, sizes(), probs=p, eta=eta)


def test_a_length_alone_does_not_make_an_axis_run_over_documents(monkeypatch):
    corpus = nbp.Corpus.from_counts(DIFFUSE)
    run = prepare(Job(corpus, Call(square, {}), Schedule(0, 1, 1, 1, 1), Method()))
    monkeypatch.setattr(type(run.placement), "own_rows", lambda _, array: array[:1])
    sites, _ = run._own(({"p": np.ones((3, 1)), "r": np.ones(3), "eta": np.ones(3)}, {}))
    assert {name: len(value) for name, value in sites.items()} == {"p": 1, "r": 3, "eta": 3}
