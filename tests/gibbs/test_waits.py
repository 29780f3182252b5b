"""How often a sweep on a GPU waits for the host: once at each test of an open-ended loop."""

import re

import jax
import numpy as np
import pytest
from jax import lax

import nbp_numpyro as nbp
from models.plain_counts import plain_counts
from nbp_numpyro.gibbs._sampler import Sampler

RNG = np.random.default_rng(0)
MODELS = {
    "gamma_nb": (nbp.zoo.gamma_nb, nbp.Corpus.from_counts(RNG.poisson(0.3, (200, 300))), 64),
    "plain_counts": (plain_counts, RNG.negative_binomial([0.3, 1, 3, 60], 0.1, (300, 4))),
}


def open_ended_loops(text):
    """Count the exported loops, other than those whose test compares a counter with a constant."""
    tests = re.findall(r"(?s)\bcond \{(.*?)\} do \{", text)
    fixed = r"\s*(%c\S* = stablehlo.constant .*\s*)?%\S+ = stablehlo.compare +LT, %iterArg\w*, %c"
    return sum(not re.match(fixed, test) for test in tests)


def waits(sampler, branch, monkeypatch):
    """Run one sweep with that branch of each loop. Return its loops, their tests, and the draws."""
    seen, while_loop, inputs = [], lax.while_loop, sampler.inputs()

    def counted(pending, step, start):
        def test(carry):
            jax.debug.callback(seen.append, answer := pending(carry))
            return answer

        return while_loop(test, step, start)

    state = jax.jit(sampler.init)(jax.random.PRNGKey(0), inputs, {})
    with monkeypatch.context() as patch:
        patch.setattr(lax, "while_loop", counted)
        patch.setattr(lax, "platform_dependent", lambda *args, **forms: forms[branch](*args))
        jax.clear_caches()
        free = jax.block_until_ready(jax.jit(sampler.sweep)(state, inputs).free)
        jax.effects_barrier()
    jax.clear_caches()
    return sum(not answer for answer in seen), len(seen), free


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_gpu_waits_far_less_for_the_same_draws(name, monkeypatch):
    model, *args = MODELS[name]
    sampler = Sampler(model, tuple(args), {}, platform="gpu")
    inputs = sampler.inputs()
    state = jax.eval_shape(sampler.init, jax.random.PRNGKey(0), inputs, {})
    leaves, structure = jax.tree.flatten((state, inputs))
    sweep = jax.jit(lambda *flat: jax.tree.leaves(sampler.sweep(*structure.unflatten(flat))))
    exported = open_ended_loops(jax.export.export(sweep, platforms=["cuda"])(*leaves).mlir_module())
    loops, batched, draws = waits(sampler, "default", monkeypatch)
    _, single, same = waits(sampler, "cpu", monkeypatch)
    print(f"{name}: {exported} loops exported, {loops} run; {batched} waits, {single} unbatched")
    assert 0 < exported <= loops  # A function that is called twice is exported once.
    assert batched <= loops + single // 64 and 2 * batched < single
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-5), draws, same)
