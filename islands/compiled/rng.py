"""SplitMix64 (Steele, Lea and Flood, 2014). Its state is the `rng` field of a record."""

from typing import Any

import numpy as np

from islands.compiled.intrinsics import unsigned
from islands.compiled.jit import inline

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_EXPONENTIAL_QUANTILES = -np.log((np.arange(1024) + 0.5) / 1024)


@inline
def mix(z: Any) -> Any:
    """Scramble a uint64, one to one."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def draw_pair(state: Any) -> tuple[Any, Any]:
    """Draw two independent 32-bit numbers in one step."""
    state.rng += GOLDEN
    return pair_after(state.rng, 0)


@inline
def pair_after(rng: Any, steps: int) -> tuple[Any, Any]:
    """Return what `draw_pair` would give on that many steps from this state."""
    bits = mix(rng + np.uint64(steps) * GOLDEN)
    return np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))


@inline
def skip_draws(state: Any, steps: int) -> None:
    state.rng += np.uint64(steps) * GOLDEN


@inline
def scaled(draw: int, bound: int) -> int:
    """Map a 32-bit number evenly onto range(bound)."""
    return (draw * bound) >> 32


@inline
def fraction(draw: int) -> float:
    """Map a 32-bit number evenly into the open interval (0, 1)."""
    return (draw + 0.5) * 2.0**-32


@inline
def exponential(draw: int) -> float:
    """Map a 32-bit number onto the exponential distribution of mean 1, by its highest bits."""
    return _EXPONENTIAL_QUANTILES[unsigned(draw >> 22)]


@inline
def below(state: Any, bound: int) -> int:
    return scaled(draw_pair(state)[0], bound)
