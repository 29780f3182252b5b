"""The lengths of a run."""

from dataclasses import asdict, dataclass

from ._arguments import check_integer


@dataclass(frozen=True)
class Schedule:
    """How many chains run, for how long, and from which seed."""

    num_warmup: int
    num_samples: int
    num_chains: int
    thinning: int
    max_kept: int
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            check_integer(name, value, 0 if name in ("num_warmup", "seed") else 1, 2**31 - 1)
        if self.num_draws == 0:
            raise ValueError("thinning exceeds num_samples, which leaves no draw. Lower thinning.")

    @property
    def num_sweeps(self) -> int:
        return self.num_warmup + self.num_draws * self.thinning

    @property
    def num_draws(self) -> int:
        return self.num_samples // self.thinning

    def draws_after(self, sweeps: int) -> int:
        return max(sweeps - self.num_warmup, 0) // self.thinning

    def sweeps_for(self, draw: int) -> int:
        """The sweeps done when the draw numbered `draw` is taken."""
        return self.num_warmup + (draw + 1) * self.thinning
