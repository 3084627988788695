"""Generated problems of kinds that a search can fail on. Each is shuffled."""

import itertools

import numpy as np
from scipy import sparse

import islands

POD_SIZES = np.array(
    list(itertools.product([250, 500, 1000, 2000, 4000], [512, 1024, 2048, 4096, 8192]))
)


def flows_of(pairs, tasks, volumes=None):
    volumes = np.ones(len(pairs), int) if volumes is None else volumes
    return sparse.coo_array((volumes, np.reshape(pairs, (-1, 2)).T.astype(int)), (tasks, tasks))


def grid_pairs(shape):
    cells = np.arange(np.prod(shape)).reshape(shape)
    ends = ((np.delete(cells, -1, axis), np.delete(cells, 0, axis)) for axis in range(len(shape)))
    return np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in ends])


def stencil(shape, machine, seed=0):
    """One rank on each core."""
    tasks = int(np.prod(shape))
    pairs = np.random.default_rng(seed).permutation(tasks)[grid_pairs(shape)]
    name = "×".join(map(str, shape))
    return islands.from_arrays(
        flows=flows_of(pairs, tasks), machine=machine, imbalance=0, name=name
    )


def drained(hosts, gone, seed=0, fill=0.95):
    """Fifteen pods a host, and those of some hosts must leave. Returns the problem on the hosts
    that are left, which will be so full, and each pod's host, from -`gone` on."""
    rng = np.random.default_rng(seed)
    demands = POD_SIZES[rng.integers(len(POD_SIZES), size=15 * hosts)]
    capacity = np.ceil(demands.sum(axis=0) / (fill * (hosts - gone))).astype(int)
    current, loads = np.zeros(len(demands), int), np.zeros((hosts, 2))
    for pod in np.argsort(-(demands / capacity).sum(axis=1), kind="stable"):
        current[pod] = ((loads + demands[pod]) / capacity).max(axis=1).argmin()
        loads[current[pod]] += demands[pod]
    problem = islands.from_arrays(demands=demands, capacities=np.tile(capacity, (hosts - gone, 1)))
    return problem, rng.permutation(hosts)[current] - gone


def as_current(hosts):
    """By name, since some hosts are gone."""
    return {str(pod): str(host + 1) if host >= 0 else "gone" for pod, host in enumerate(hosts, 1)}


def separate_pieces(machine, seed=0):
    """Forty small grids of different sizes, with no link between them."""
    rng, pairs, tasks = np.random.default_rng(seed), [], 0
    for shape in rng.integers(3, 13, size=(40, 2)):
        pairs.append(grid_pairs(shape) + tasks)
        tasks += shape.prod()
    flows = flows_of(rng.permutation(tasks)[np.concatenate(pairs)], tasks)
    return islands.from_arrays(flows=flows, machine=machine, name="40 small grids")


def heavy_pairs(has_capacities, seed=0):
    """Forty tasks on five unlike processors, in pairs that talk a thousand times as much."""
    rng = np.random.default_rng(seed)
    pairs = np.vstack([rng.permutation(40).reshape(-1, 2), rng.integers(40, size=(60, 2))])
    volumes = np.append(np.full(20, 5000), rng.integers(1, 10, 60))
    limits = {"demands": [1] * 40, "capacities": [8] * 5} if has_capacities else {}
    name = "heavy pairs" + ", with capacities" * has_capacities
    execution = rng.integers(100, size=(40, 5))
    return islands.from_arrays(execution, flows=flows_of(pairs, 40, volumes), name=name, **limits)
