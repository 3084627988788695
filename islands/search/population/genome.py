"""Compiled operations on packed individuals.

Packing lets crossover, hashing and comparison handle up to 32 genes in one instruction.
"""

from typing import Any

import numpy as np

from islands.compiled.intrinsics import count_ones, unsigned
from islands.compiled.jit import inline
from islands.compiled.rng import GOLDEN, mix
from islands.problem.model import OVERLOADED
from islands.search.population.encoding import GENES, HASH, SCORE, Encoding


@inline
def score_of(cost: int, overload: int) -> int:
    return cost if overload == 0 else OVERLOADED + overload


@inline
def locate(encoding: Encoding, task: int) -> tuple[Any, int]:
    """Return the column that holds a task's gene, and the gene's first bit in it."""
    bit = task << encoding.gene_shift
    return unsigned(GENES + (bit >> 6)), bit & 63


@inline
def gene_mask(encoding: Encoding) -> int:
    return (1 << (1 << encoding.gene_shift)) - 1


@inline
def get_gene(encoding: Encoding, individual: np.ndarray, task: int) -> int:
    column, bit = locate(encoding, task)
    return (individual[column] >> bit) & gene_mask(encoding)


@inline
def set_gene(encoding: Encoding, individual: np.ndarray, task: int, processor: int) -> None:
    column, bit = locate(encoding, task)
    individual[column] = (individual[column] & ~(gene_mask(encoding) << bit)) | (processor << bit)


@inline
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@inline
def copy_individual(source: np.ndarray, target: np.ndarray) -> None:
    """Like `copy`, but quicker for small problems, whose one word of genes needs no loop."""
    target[SCORE] = source[SCORE]
    target[HASH] = source[HASH]
    target[GENES] = source[GENES]
    for column in range(GENES + 1, len(source)):
        target[unsigned(column)] = source[unsigned(column)]


@inline
def rehash(encoding: Encoding, individual: np.ndarray) -> None:
    """Genomes with equal 64-bit hashes are treated as equal."""
    total = mix(np.uint64(individual[GENES]) + GOLDEN)
    for word in range(1, encoding.words):
        total += mix(np.uint64(individual[GENES + word]) + np.uint64(word + 1) * GOLDEN)
    individual[HASH] = np.int64(total)


@inline
def differing_genes(encoding: Encoding, first_word: int, second_word: int) -> int:
    """Return a word that has the lowest bit set of each gene in which two words differ."""
    bits = first_word ^ second_word
    shift = encoding.gene_shift
    bits |= bits >> 1
    lowest_bits = 0x5555555555555555
    if shift >= 2:
        bits |= bits >> 2
        lowest_bits = 0x1111111111111111
    if shift >= 3:
        bits |= bits >> 4
        lowest_bits = 0x0101010101010101
    if shift >= 4:
        bits |= bits >> 8
        lowest_bits = 0x0001000100010001
    return bits & lowest_bits


@inline
def distance(encoding: Encoding, first: np.ndarray, second: np.ndarray) -> int:
    """Return the number of tasks that two individuals place differently."""
    total = 0
    for column in range(GENES, GENES + encoding.words):
        total += count_ones(differing_genes(encoding, first[column], second[column]))
    return total
