"""Each operator of the GA against the paper's description of it."""

import random
from collections import Counter, OrderedDict
from functools import cache

import numba
import numpy as np
import pytest

import islands
from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings
from islands.search.paper import operators
from islands.search.paper.island import island_at, laid_out_islands
from islands.search.population import cache as lru
from islands.search.population import ranking
from islands.search.population.arrays import new_populations
from islands.search.population.encoding import HASH, SCORE, encoding_of, pack, unpack

compiled = numba.njit(error_model="numpy", _nrt=False)


class Bench:
    def __init__(self, tasks=15, processors=5, problem=None, **settings):
        problem = problem or islands.generate(tasks, processors)
        kinds = make_config(problem, make_settings(settings)).kinds
        populations = new_populations(encoding_of(problem), kinds, range(1), [1])
        self.costs, self.islands = laid_out_islands(problem, kinds, populations, start=None)
        self.members = populations.members[0]
        self.order = populations.order[0]

    def __call__(self, function, *arguments):
        return function(self.costs, self.islands, *arguments)

    def pack(self, genes):
        return pack(self.costs, np.array(genes))

    def unpack(self, rows):
        return unpack(self.costs, np.array(rows)).astype(int)


@compiled
def randomize(costs, shard, rows):
    for row in range(len(rows)):
        operators.randomize(costs, shard.allowed, shard.population.status[0], rows[row])


@compiled
def select(costs, shard, winners):
    for row in range(len(winners)):
        operators.select_parents(island_at(shard, 0).population, winners[row])


@compiled
def cuts(costs, shard, counts, draws):
    for _ in range(draws):
        counts[operators.choose_cut(costs, shard.population.status[0], 0.85)] += 1


@compiled
def cross(costs, shard, rows, cut):
    operators.one_point_crossover(costs, rows[0], rows[1], cut, rows[2], rows[3])


@compiled
def mutate(costs, shard, offspring):
    return operators.mutate_offspring(costs, island_at(shard, 0), offspring)


@compiled
def rank(costs, shard, settled):
    ranking.unsettle(island_at(shard, 0).population, settled)
    ranking.rank(island_at(shard, 0).population)


@compiled
def consult_cache(costs, shard, keys, scores):
    island = island_at(shard, 0).cache
    for n in range(len(keys)):
        lru.make_room(island, 1)
        entry = lru.find_entry(island, keys[n])
        if lru.is_cached(island, entry):
            scores[n] = lru.recall(island, entry)
        else:
            lru.remember(island, entry, keys[n], n)


def assert_frequency(seen, trials, probability):
    deviation = np.sqrt(trials * probability * (1 - probability))
    assert np.all(np.abs(seen - trials * probability) <= 4.5 * deviation + 1e-9)


@pytest.mark.parametrize("processors", [1, 2, 5, 17, 300])
def test_a_genome_holds_one_processor_for_each_task(processors):
    bench = Bench(problem=islands.from_arrays(np.zeros((70, processors))))
    genes = np.random.default_rng(0).integers(processors, size=70)
    assert bench.unpack([bench.pack(genes)])[0].tolist() == genes.tolist()


@pytest.mark.slow
def test_the_first_generation_is_uniformly_random():
    bench = Bench()
    rows = np.zeros((5000, bench.members.shape[1]), np.int64)
    bench(randomize, rows)
    counts = np.array([np.bincount(gene, minlength=5) for gene in bench.unpack(rows).T])
    assert_frequency(counts, 5000, 1 / 5)


@cache
def tournament_winners():
    winners = np.zeros((8000, 50), np.uint32)
    Bench()(select, winners)
    return winners


@pytest.mark.slow
def test_tournaments_are_30_of_five_and_20_of_six_from_the_whole_population():
    winners = tournament_winners()
    for place in (1, 5, 20, 50, 100):
        behind = 1 - place / 150
        expected = 0.6 * behind**5 + 0.4 * behind**6
        assert_frequency((winners >= place).sum(), winners.size, expected)


def test_winners_of_both_tournament_sizes_are_paired_at_random():
    first = tournament_winners()[:, :10].mean()
    last = tournament_winners()[:, -10:].mean()
    assert first == pytest.approx(last, abs=0.4)  # unshuffled, they would differ by 3.6


def test_85_percent_of_pairs_cross_at_a_uniform_inner_point():
    counts = np.zeros(16, int)
    Bench()(cuts, counts, 100_000)
    assert counts[0] == 0
    assert_frequency(counts[1:15], 100_000, 0.85 / 14)
    assert_frequency(counts[15], 100_000, 0.15)


@pytest.mark.parametrize("tasks", [15, 16, 40])
@pytest.mark.slow
def test_crossover_exchanges_all_genes_after_the_cut(tasks):
    bench = Bench(tasks, 16)
    mother, father = np.random.default_rng(1).integers(16, size=(2, tasks)).tolist()
    for cut in range(1, tasks + 1):
        rows = np.array([bench.pack(genes) for genes in (mother, father, mother, mother)])
        bench(cross, rows, cut)
        children = bench.unpack(rows[2:]).tolist()
        assert children == [mother[:cut] + father[cut:], father[:cut] + mother[cut:]]


@pytest.mark.slow
def test_genes_mutate_at_0_4_over_n_and_frozen_ones_at_1_over_n():
    bench = Bench(20)
    bench.members[:] = bench.pack([2] * 20)
    thawed = np.isin(np.arange(20), [0, 7, 15, 16])
    bench.members[149] = bench.pack(np.where(thawed, 3, 2))
    offspring = np.tile(bench.members[0], (40_000, 1))
    bench(mutate, offspring)
    genes = bench.unpack(offspring)
    assert_frequency((genes != 2).sum(axis=0), 40_000, np.where(thawed, 0.4, 1) / 20)
    moved = genes[genes != 2]
    assert_frequency(np.bincount(moved)[[0, 1, 3, 4]], len(moved), 1 / 4)


def test_mutation_never_picks_a_forbidden_processor():
    problem = islands.from_arrays(np.zeros((2, 4)), forbidden=[[0, 1, 1, 0], [1, 1, 0, 1]])
    bench = Bench(problem=problem, frozen_mutation=2)
    bench.members[:] = bench.pack([0, 2])
    offspring = bench.members.copy()
    bench(mutate, offspring)
    assert np.unique(bench.unpack(offspring), axis=0).tolist() == [[3, 2]]


def plain_ranking(individuals, same_cost):
    fit = []
    unfit = []
    seen = set()
    equal = Counter()
    for cost, name in sorted(individuals, key=lambda each: each[0]):
        is_fit = name not in seen and equal[cost] < same_cost
        (fit if is_fit else unfit).append((cost, name))
        seen.add(name)
        equal[cost] += is_fit
    return fit + unfit


@pytest.mark.parametrize("costs", [1, 3, 1000])
@pytest.mark.slow
def test_duplicates_and_equal_costs_past_40_rank_last(costs):
    bench = Bench()
    rng = random.Random(costs)
    expected = []
    order = bench.order
    for elite in (0, *[100] * 20):
        newcomers = [(name % costs, name) for name in rng.choices(range(300), k=150 - elite)]
        bench.members[order[elite:, None], [SCORE, HASH]] = newcomers
        bench(rank, elite)
        expected = plain_ranking(expected[:elite] + newcomers, 40)
        assert list(map(tuple, bench.members[order][:, [SCORE, HASH]].tolist())) == expected


@pytest.mark.parametrize("size", [0, 1, 7, 5000])
@pytest.mark.slow
def test_the_cache_evicts_the_least_recently_used(size):
    # Multiples of 64 collide in the table, so that probing is exercised too.
    keys = 64 * np.random.default_rng(size).integers(-size - 2, size + 2, 40_000)
    held = OrderedDict()
    expected = []
    for n, key in enumerate(keys.tolist()):
        expected.append(held.get(key, -1))
        held.setdefault(key, n)
        held.move_to_end(key)
        if len(held) > size:
            held.popitem(last=False)
    scores = np.full(len(keys), -1)
    Bench(cache=size)(consult_cache, keys, scores)
    assert scores.tolist() == expected
