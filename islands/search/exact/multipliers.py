"""Lagrange multipliers: what a unit of room on each processor is worth, as the linear relaxation
sees it. They are found by maximising the dual, with each task's minimum made smooth."""

from collections.abc import Callable

import numpy as np

# Larger problems are judged by a sample of their tasks, with this number of amounts. More is nearer
# to the relaxation, and delays the search.
_MOST_CELLS = 150_000
# The widths of the smooth minimum, in turn, as shares of a typical cost, and the steps for each.
# Narrower ones and more steps come nearer to the relaxation too.
_WIDTHS = (0.1, 0.02, 0.004, 0.001)
_STEPS = 20
# In typical costs. No multiplier is needed above this, unless nothing is feasible.
_HIGHEST = 1e3

Dual = Callable[[np.ndarray, float], tuple[float, np.ndarray]]


def sampled_tasks(tasks: int, cells_for_each: int) -> np.ndarray:
    count = min(max(_MOST_CELLS // cells_for_each, 200), tasks)
    return np.sort(np.random.default_rng(0).permutation(tasks)[:count])


def room_multipliers(costs: np.ndarray, amounts: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Find multipliers for R×M limits, given N×M costs, infinite if forbidden, and R×N×M
    amounts."""
    above = costs - costs.min(axis=1, keepdims=True)
    typical = float(np.median(above[(above > 0) & (above < np.inf)].tolist() or [1]))
    sizes = np.abs(amounts).mean(axis=(1, 2)).clip(1e-9)[:, None]
    # Without costs, the multipliers only say where room is scarce.
    above = above / typical
    amounts = amounts / sizes[:, None]
    limits = limits / sizes

    def dual(flat: np.ndarray, width: float) -> tuple[float, np.ndarray]:
        values = flat.reshape(limits.shape)
        least, shares = _smooth_minima(above + (amounts * values[:, None]).sum(axis=0), width)
        excess = (amounts * shares).sum(axis=1) - limits
        return least - float((values * limits).sum()), excess.ravel()

    found = _maximised(dual, np.zeros(limits.size))
    return found.reshape(limits.shape) * typical / sizes


def peak_multipliers(amounts: np.ndarray, is_allowed: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Find weights under which the processors' mean load bounds the peak best, given N×M amounts
    and each processor's room at any one height."""
    room = room / room.mean()
    barred = np.where(is_allowed, 0, np.inf)
    amounts = amounts / (np.abs((amounts + barred).min(axis=1)).mean() or 1)

    def dual(values: np.ndarray, width: float) -> tuple[float, np.ndarray]:
        scale = len(room) / max(values @ room, 1e-30)
        least, shares = _smooth_minima(amounts * (values * scale) + barred, width)
        loads = (amounts * shares).sum(axis=0)
        return least, scale * (loads - room * (loads @ values) * scale / len(room))

    # A processor that is twice as fast is worth about twice as much.
    speeds = 1 / np.abs(amounts).mean(axis=0).clip(1e-9)
    found = _maximised(dual, speeds / speeds.mean())
    return found if found.any() else np.ones(len(room))


def _smooth_minima(costs: np.ndarray, width: float) -> tuple[float, np.ndarray]:
    """Add up the rows' smooth minima, and return each row's shares in its own too."""
    least = costs.min(axis=1, keepdims=True)
    shares = np.exp(((least - costs) / width).clip(-60))
    sums = shares.sum(axis=1, keepdims=True)
    return float((least - width * np.log(sums)).sum()), shares / sums


def _maximised(dual: Dual, values: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    def negated(values: np.ndarray, width: float) -> tuple[float, np.ndarray]:
        value, gradient = dual(values, width)
        return -value, -gradient

    bounds = [(0, _HIGHEST)] * len(values)
    options = {"maxfun": _STEPS}
    for width in _WIDTHS:
        values = minimize(
            negated, values, args=width, method="L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x
    # The last digits differ between machines, and a search's runs should not.
    return np.asarray(values.round(5))
