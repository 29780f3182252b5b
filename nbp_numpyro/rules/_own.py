"""Users' own rules: attaching them to a model, and writing one on the model's own scale."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..distributions import Stream
from ..program import UnsupportedModelError
from ..zoo import Model, model_name, resolve_model
from ._context import Context
from ._density import joint_change, terms_of
from ._draft import Rule
from ._update import Moved, Stage, Step, Update

_CALLED: ContextVar[list[Rule] | None] = ContextVar("called", default=None)


class _WithRules:
    def __init__(self, model: Model, rules: tuple[Rule, ...]) -> None:
        functools.update_wrapper(self, model, updated=())
        self.__name__, self._model, self.rules = model_name(model), model, rules

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if (called := _CALLED.get()) is not None:
            called += self.rules
        return self._model(*args, **kwargs)

    def __reduce__(self) -> tuple:
        return type(self), (self._model, self.rules)


def with_rules(model: str | Model, *rules: Rule) -> Model:
    """The same model, whose sampler tries your update rules before the built-in ones.

    The result serves wherever a model does: `NBGibbs`, `sample`, `fit`, `explain` and `check`. Run
    `check` on it, since nothing else proves that your update is exact. Saved chains list the rules
    by name, and carry on only with the same ones.

    Parameters
    ----------
    model
        A function, a name in the zoo, or "path/to/file.py:function".
    *rules
        Functions that take a `rules.Draft`, and yield an update for each site that they fit.

    Examples
    --------
    >>> def draw_rate(rng_key, context):
    ...     y = context.value("y")
    ...     return {"rate": jax.random.gamma(rng_key, 2.0 + y.sum()) / (1.0 + y.size)}
    >>> def my_rule(draft):
    ...     yield nbp.rules.Draw("rate", draw_rate)
    >>> nbp.explain(nbp.with_rules(model, my_rule), y)
    """
    for rule in rules:
        if not callable(rule) or isinstance(rule, Stage | type):
            raise TypeError(
                f"{rule!r} is no rule. Pass a function that takes a draft and yields updates, as "
                "in `def my_rule(draft): yield nbp.rules.Draw('site', function)`."
            )
    return _WithRules(resolve_model(model), rules)


def rules_of(model: Any) -> tuple[Rule, ...]:
    """The rules that were attached to a model, also beneath handlers, decorators and `partial`."""
    found: list[Rule] = []
    while model is not None:
        if isinstance(model, _WithRules):
            found += model.rules
        is_partial = isinstance(model, functools.partial)
        model = model.func if is_partial else getattr(model, "__wrapped__", None)
    return tuple(dict.fromkeys(found))


@contextmanager
def requiring_rules_of(model: Any) -> Iterator[None]:
    """Around a model's run: refuse rules that it carries where `rules_of` cannot see them."""
    called: list[Rule] = []
    token = _CALLED.set(called)
    try:
        yield
    finally:
        _CALLED.reset(token)
    if lost := [rule for rule in called if rule not in rules_of(model)]:
        raise UnsupportedModelError(
            f"The rule {model_name(lost[0])} belongs to a model that {model_name(model)} calls, "
            "so it would not be used. Apply nbp.with_rules last, to the outermost model."
        )


class Draw(Update):
    """An update that is a function of a key and the context, on the model's own scale.

    Parameters
    ----------
    sites
        The name of the latent site that it updates, or several.
    function
        Takes `(rng_key, context)`, and returns a dict with the sites' new values. It may return a
        second dict of scalars, such as "acceptance_rate", which become sampler statistics. JAX
        traces it, and it must leave the posterior unchanged.
    description
        What `explain` says of it.
    extra
        True makes it an extra move: its sites get their usual updates as well.
    """

    def __init__(
        self,
        sites: str | Sequence[str],
        function: Callable[[Array, Context], Any],
        description: str | None = None,
        *,
        extra: bool = False,
    ) -> None:
        self._sites = (sites,) if isinstance(sites, str) else tuple(sites)
        self._function, self._extra = function, extra
        self._description = description or f"drawn by {model_name(function)}"

    @property
    def sites(self) -> tuple[str, ...]:
        return () if self._extra else self._sites

    @property
    def moves(self) -> tuple[str, ...]:
        return self._sites

    def steps(self) -> list[Step]:
        return [Step(", ".join(self._sites), self._description)]

    def reports(self, context: Context) -> tuple[str, ...]:
        stream = Stream(jnp.uint32(0), jnp.uint32(0))
        return tuple(jax.eval_shape(lambda: self(stream, context, ()).info))

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        found = self._function(stream.key(), context)
        values, info = found if isinstance(found, tuple) and len(found) == 2 else (found, {})
        if not isinstance(values, Mapping) or set(values) != set(self._sites):
            raise ValueError(
                f"{model_name(self._function)} must return a dict with the new value of "
                f"{' and '.join(self._sites)}, and of no other site."
            )
        return Moved(context.to_free(values), tuning, dict(info))


def log_ratio(context: Context, values: Mapping[str, Any]) -> Array:
    """How the model's log density changes if sites take new values, for a Metropolis step.

    The density is on the model's own scale, with a layer's theta and phi integrated out. It is
    minus infinity outside a site's support.

    Parameters
    ----------
    context
        The one that the update was given.
    values
        The proposed value of each site that moves.
    """
    changes, present = context.to_free(values), context.values
    change = joint_change(context, terms_of(context.program, changes))
    total = change(changes) - change({name: present.free[name] for name in changes})
    for name, free in changes.items():
        site = present.sites[name]
        total -= _log_stretch(site, free).sum() - _log_stretch(site, present.free[name]).sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def _log_stretch(site: Any, free: Array) -> Array:
    """log |d plain / d free|."""
    if site.scale == "transformed":
        return site.transform.log_abs_det_jacobian(free, site.plain(free))
    if site.scale == "logit":
        return jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)
    return free if site.scale in ("log", "log_simplex") else jnp.zeros(())
