"""An individual is a row of int64: its score, its hash, then its genes packed into words."""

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
    shift = next(shift for shift in range(1, 5) if problem.processors <= 1 << (1 << shift))
    return PlainEncoding(
        problem.tasks, shift, -(-problem.tasks // (64 >> shift)), problem.score_ceiling
    )


def _genes_of_each_byte(bits: int) -> np.ndarray:
    return ((np.arange(256)[:, None] >> np.arange(0, 8, bits)) & ((1 << bits) - 1)).astype(np.uint8)


_GENES_OF_BYTE = {1: _genes_of_each_byte(2), 2: _genes_of_each_byte(4)}


def unpack(encoding: Encoding, individuals: np.ndarray) -> np.ndarray:
    """Return the processors of one individual, or of each in an array. It may be a view."""
    genes: np.ndarray = individuals[..., GENES:].view(
        np.uint16 if encoding.gene_shift == 4 else np.uint8
    )
    if encoding.gene_shift in _GENES_OF_BYTE:
        genes = _GENES_OF_BYTE[encoding.gene_shift].take(genes, axis=0)
        genes = genes.reshape(*individuals.shape[:-1], -1)
    return genes[..., : encoding.tasks]


def pack(encoding: Encoding, where: np.ndarray, scores: np.ndarray | int = UNSCORED) -> np.ndarray:
    """Pack assignments into individuals, which is the reverse of `unpack`. The hash is left at
    0."""
    shift = encoding.gene_shift
    rows = where.shape[:-1]
    genes = np.zeros((*rows, encoding.words * (64 >> shift)), np.uint16 if shift == 4 else np.uint8)
    genes[..., : encoding.tasks] = where
    for bits in (2, 4)[shift - 1 :]:
        genes = genes[..., ::2] | genes[..., 1::2] << bits
    individuals = np.zeros((*rows, GENES + encoding.words), np.int64)
    individuals[..., SCORE], individuals[..., GENES:] = scores, genes.view(np.int64)
    return individuals
