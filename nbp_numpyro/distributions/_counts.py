"""The CRT, logarithmic, sum-logarithmic and Poisson-logarithmic distributions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from . import _count_draws, _log_probs, _stirling
from ._arguments import as_counts, as_floats, as_logits, checked_counts, checked_nonnegative, known

# A probability that has underflowed to 0 is allowed: its logit is minus infinity.
_LOGITS = constraints.less_than(np.inf)


class _CustomersAndTables(constraints.ParameterFreeConstraint):
    """Integer pairs (m, l) with 0 <= l <= m."""

    is_discrete = True
    event_dim = 1

    def __call__(self, x: Any) -> Any:
        x = x if isinstance(x, jax.Array) else np.asarray(x)
        return (x % 1 == 0).all(-1) & (x[..., 1] >= 0) & (x[..., 1] <= x[..., 0])

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.zeros_like(prototype)


class _CountDistribution(Distribution):
    def _checks(self, validate_args: bool | None) -> bool:
        return self._validate_args if validate_args is None else validate_args

    def _spread(self, parameter: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(parameter, (*sample_shape, *self.batch_shape))


class _LogarithmicFamily(_CountDistribution):
    logits: Array

    @property
    def probs(self) -> Array:
        """The probability parameter p."""
        return jax.nn.sigmoid(self.logits)


class CRT(_CountDistribution):
    """The Chinese restaurant table distribution: how many tables m customers occupy.

    Pr(l) = Gamma(r) / Gamma(m + r) |s(m, l)| r^l, with s the Stirling numbers of the first kind.

    Parameters
    ----------
    total_count : array_like of int
        The number of customers, m >= 0.
    concentration : array_like
        r >= 0. The first customer always opens a table, so r = 0 gives min(m, 1) tables.

    Examples
    --------
    >>> round(float(CRT(3, 1.0).mean), 4)  # 1 + 1/2 + 1/3
    1.8333
    """

    arg_constraints = {
        "total_count": constraints.nonnegative_integer,
        "concentration": constraints.nonnegative,
    }
    has_enumerate_support = True

    def __init__(
        self, total_count: ArrayLike, concentration: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        # Constants stay concrete under jit, where enumeration needs to read the count.
        with jax.ensure_compile_time_eval():
            if self._checks(validate_args):
                total_count = checked_counts(total_count, "total_count")
                concentration = checked_nonnegative(concentration, "concentration")
            self.total_count, self.concentration = as_counts(total_count), as_floats(concentration)
        shape = jnp.broadcast_shapes(self.total_count.shape, self.concentration.shape)
        super().__init__(shape, validate_args=validate_args)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.integer_interval(0, self.total_count)  # type: ignore[arg-type]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        customers = self._spread(self.total_count, sample_shape)
        return _count_draws.draw_crt(key, customers, self._spread(self.concentration, sample_shape))

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        return _stirling.crt_log_prob(as_counts(value), self.total_count, self.concentration)

    @property
    def mean(self) -> Array:
        return _stirling.crt_moments(self.total_count, self.concentration)[0]

    @property
    def variance(self) -> Array:
        return _stirling.crt_moments(self.total_count, self.concentration)[1]

    def enumerate_support(self, expand: bool = True) -> Array:
        counts = np.unique(known(self.total_count))
        if counts.size != 1:
            raise NotImplementedError(
                "CRT can enumerate only with one total_count, known outside jit, for the whole "
                "batch. Sum log_prob over a range of your own instead."
            )
        values = jnp.arange(counts[0] + 1).reshape(-1, *(1,) * len(self.batch_shape))
        return self._spread(values, values.shape[:1]) if expand else values


class Logarithmic(_LogarithmicFamily):
    """The logarithmic distribution: Pr(k) = -p^k / (k log(1 - p)) for k = 1, 2, ...

    Parameters
    ----------
    probs, logits : array_like
        Exactly one of p, in [0, 1), and log(p / (1 - p)).

    Examples
    --------
    >>> round(float(Logarithmic(0.5).mean), 4)  # 1 / log 2
    1.4427
    """

    arg_constraints = {"logits": _LOGITS}
    support = constraints.positive_integer

    def __init__(
        self,
        probs: ArrayLike | None = None,
        *,
        logits: ArrayLike | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self.logits = as_logits(probs, logits, self._checks(validate_args))
        super().__init__(self.logits.shape, validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return _count_draws.draw_logarithmic(key, self._spread(self.logits, sample_shape))

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        return _log_probs.logarithmic_log_prob(as_counts(value), self.logits)

    @property
    def mean(self) -> Array:
        return _log_probs.logarithmic_moments(self.logits)[0]

    @property
    def variance(self) -> Array:
        return _log_probs.logarithmic_moments(self.logits)[1]


class SumLogarithmic(_LogarithmicFamily):
    """The sum of l independent logarithmic counts.

    Pr(m) = p^m l! |s(m, l)| / (m! (-log(1 - p))^l) for m = l, l + 1, ...

    Parameters
    ----------
    total_count : array_like of int
        The number of terms, l >= 0. The empty sum is 0.
    probs, logits : array_like
        Exactly one of p, in [0, 1), and log(p / (1 - p)).

    Examples
    --------
    >>> round(float(SumLogarithmic(10, 0.5).mean), 3)
    14.427
    """

    arg_constraints = {"total_count": constraints.nonnegative_integer, "logits": _LOGITS}

    def __init__(
        self,
        total_count: ArrayLike,
        probs: ArrayLike | None = None,
        *,
        logits: ArrayLike | None = None,
        validate_args: bool | None = None,
    ) -> None:
        check = self._checks(validate_args)
        self.total_count = (
            checked_counts(total_count, "total_count") if check else as_counts(total_count)
        )
        self.logits = as_logits(probs, logits, check)
        shape = jnp.broadcast_shapes(self.total_count.shape, self.logits.shape)
        super().__init__(shape, validate_args=validate_args)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.integer_greater_than(self.total_count)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        terms = self._spread(self.total_count, sample_shape)
        logits = self._spread(self.logits, sample_shape)
        return _count_draws.draw_sum_logarithmic(key, terms, logits)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        return _log_probs.sum_logarithmic_log_prob(as_counts(value), self.total_count, self.logits)

    def _moment(self, index: int) -> Array:
        logits = jnp.where(self.total_count > 0, self.logits, 0.0)
        return self.total_count * _log_probs.logarithmic_moments(logits)[index]

    @property
    def mean(self) -> Array:
        return self._moment(0)

    @property
    def variance(self) -> Array:
        return self._moment(1)


class PoissonLogarithmic(_LogarithmicFamily):
    """The joint law of customers m and tables l; a value is the pair (m, l), on the last axis.

    Pr(m, l) = |s(m, l)| r^l (1 - p)^r p^m / m!, which is both CRT(l; m, r) NB(m; r, p) and
    SumLog(m; l, p) Poisson(l; -r log(1 - p)) (Zhou and Carin 2015, Theorem 1).

    Parameters
    ----------
    dispersion : array_like
        r >= 0.
    probs, logits : array_like
        Exactly one of p, in [0, 1), and log(p / (1 - p)).

    Examples
    --------
    >>> [round(float(x), 3) for x in PoissonLogarithmic(2.0, 0.5).mean]
    [2.0, 1.386]
    """

    arg_constraints = {"dispersion": constraints.nonnegative, "logits": _LOGITS}
    support = _CustomersAndTables()

    def __init__(
        self,
        dispersion: ArrayLike,
        probs: ArrayLike | None = None,
        *,
        logits: ArrayLike | None = None,
        validate_args: bool | None = None,
    ) -> None:
        check = self._checks(validate_args)
        self.dispersion = (
            checked_nonnegative(dispersion, "dispersion") if check else as_floats(dispersion)
        )
        self.logits = as_logits(probs, logits, check)
        shape = jnp.broadcast_shapes(self.dispersion.shape, self.logits.shape)
        super().__init__(shape, (2,), validate_args=validate_args)

    @property
    def _table_rate(self) -> Array:
        return self.dispersion * jax.nn.softplus(self.logits)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        table_key, customer_key = jax.random.split(key)
        tables = _count_draws.draw_poisson(table_key, self._spread(self._table_rate, sample_shape))
        logits = self._spread(self.logits, sample_shape)
        customers = _count_draws.draw_sum_logarithmic(customer_key, tables, logits)
        return jnp.stack([customers, tables], axis=-1)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        pair = as_counts(value)
        if pair.shape[-1:] != (2,):
            raise ValueError(
                f"PoissonLogarithmic takes (customers, tables) on the last axis; got shape "
                f"{pair.shape}. Pass jnp.stack([customers, tables], axis=-1)."
            )
        return _log_probs.poisson_logarithmic_log_prob(
            pair[..., 0], pair[..., 1], self.dispersion, self.logits
        )

    def _moment(self, log_factor: Array) -> Array:
        customers = jnp.where(self.dispersion == 0, 0.0, self.dispersion * jnp.exp(log_factor))
        return jnp.stack([customers, self._table_rate], axis=-1)

    @property
    def mean(self) -> Array:
        return self._moment(self.logits)

    @property
    def variance(self) -> Array:
        return self._moment(self.logits + jax.nn.softplus(self.logits))
