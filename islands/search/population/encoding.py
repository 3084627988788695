"""An individual is a row of int64: its score, its hash, then its genes packed into words."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from islands.problem.form.search_problem import SearchProblem

SCORE = 0
HASH = 1
GENES = 2
UNSCORED = 2**62


class Encoding(Protocol):
    """A gene takes 2**gene_shift bits, and a genome `words` 64-bit words."""

    @property
    def tasks(self) -> int: ...
    @property
    def gene_shift(self) -> int: ...
    @property
    def words(self) -> int: ...
    @property
    def score_ceiling(self) -> int:
        """Any score above this is infeasible."""


class PlainEncoding(NamedTuple):
    tasks: int
    gene_shift: int
    words: int
    score_ceiling: int


def encoding_of(problem: SearchProblem) -> PlainEncoding:
    shift = 1
    while problem.processors > 2 ** (2**shift):
        shift += 1
    words = math.ceil(problem.tasks / (64 >> shift))
    return PlainEncoding(problem.tasks, shift, words, problem.score_ceiling)


def _unpacked_type(encoding: Encoding) -> type[np.unsignedinteger]:
    return np.uint16 if encoding.gene_shift == 4 else np.uint8


def _genes_of_each_byte(bits: int) -> np.ndarray:
    shifted = np.arange(256)[:, None] >> np.arange(0, 8, bits)
    return (shifted % 2**bits).astype(np.uint8)


# By `gene_shift`, for the genes that are smaller than a byte.
_GENES_OF_BYTE = {1: _genes_of_each_byte(2), 2: _genes_of_each_byte(4)}


def unpack(encoding: Encoding, individuals: np.ndarray) -> np.ndarray:
    """Return the processors of one individual, or of each in an array. It may be a view."""
    genes: np.ndarray = individuals[..., GENES:].view(_unpacked_type(encoding))
    if encoding.gene_shift in _GENES_OF_BYTE:
        genes = _GENES_OF_BYTE[encoding.gene_shift].take(genes, axis=0)
        genes = genes.reshape(*individuals.shape[:-1], -1)
    return genes[..., : encoding.tasks]


def pack(encoding: Encoding, where: np.ndarray, scores: np.ndarray | int = UNSCORED) -> np.ndarray:
    """Pack assignments into individuals, with a hash of 0."""
    shift = encoding.gene_shift
    rows = where.shape[:-1]
    genes = np.zeros((*rows, encoding.words * (64 >> shift)), _unpacked_type(encoding))
    genes[..., : encoding.tasks] = where
    bits = 2**shift
    while bits < 8:  # join neighbours until they fill a byte
        genes = genes[..., ::2] | (genes[..., 1::2] << bits)
        bits *= 2
    individuals = np.zeros((*rows, GENES + encoding.words), np.int64)
    individuals[..., SCORE] = scores
    individuals[..., GENES:] = genes.view(np.int64)
    return individuals
