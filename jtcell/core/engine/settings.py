"""The settings that, with an algorithm and a problem, decide a result."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `jtcell.run`, with their defaults filled in."""

    runs: int
    periods: int
    warmup: int
    evaluations: int
    seed: int
    protocol: str
    precision: str
    chunk_width: int
    curve_points: int | None = None
    curve_scale: str = "linear"
