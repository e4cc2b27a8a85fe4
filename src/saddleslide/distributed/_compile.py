"""Turns each rank's rows of a matrix into operators that fetch what they need from the others."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _core
from .._engine.compile import CompiledMatrix, Compiler
from .._engine.pack import sparse_matrix, transposed
from .._model.checks import Array, Csr
from .._model.fold import Folded
from ._exchange import Exchange, Network
from ._layout import Layout, Rows
from ._ranks import Ranks, Traffic

# Asymmetry up to this share of the largest entry in a rank's rows is rounding.
_ASYMMETRY = 1e-10


class Entries(NamedTuple):
    """Entries of a rank's rows in other ranks' columns: local rows, global columns."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: Array


def split(source: Rows) -> tuple[Csr, Entries]:
    """The block on the rank's own columns, and the rest."""
    matrix, layout = source.matrix, source.columns
    if source.is_local:
        return matrix, Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    starts, values = matrix.indptr, matrix.data[: matrix.nnz]
    columns = matrix.indices[: matrix.nnz]
    inside = (columns >= layout.start) & (columns < layout.stop)
    outside = np.flatnonzero(~inside)
    rows = np.searchsorted(starts, outside.astype(starts.dtype), "right").astype(np.int64) - 1
    needed = values[outside] != 0
    rest = Entries(rows[needed], columns[outside][needed].astype(np.int64), values[outside][needed])
    if len(outside):
        starts = starts - np.cumsum(np.bincount(rows + 1, minlength=len(starts)))
        values, columns = values[inside], columns[inside]
    index = np.int32 if max(*source.shape, len(values)) < 2**31 else np.int64
    columns = np.subtract(columns, np.int64(layout.start), out=np.empty(len(columns), index))
    return sp.csr_array((values, columns, starts.astype(index)), shape=source.shape), rest


class RankCompiler(Compiler):
    def __init__(self, ranks: Ranks, layouts: dict[str, Layout], threads: int) -> None:
        super().__init__(threads)
        self.traffic = Traffic()
        self.ranks, self.layouts = ranks, layouts
        self.network = Network(ranks, self.traffic)

    def offset(self, side: Folded) -> int:
        return self.layouts[side.name].start

    def matrix(self, name: str, source: Any, *, symmetric: bool = False) -> CompiledMatrix:
        """The result's `keep_alive` lists its exchanges. All but `Rows` acts on one rank alone."""
        if not isinstance(source, Rows):
            return super().matrix(name, source, symmetric=symmetric)
        block, rest = split(source)
        row_layout = Layout(self.ranks.all(source.shape[0]), self.ranks.rank)
        mirrored = self.mirrored(rest, row_layout, source.columns)
        exchanges: list[object] = []
        if symmetric:
            with self.ranks.together():
                _require_symmetric(name, block, rest, mirrored, row_layout)
        adjoint = forward = self.operator(block, rest, source.columns, exchanges)
        if not symmetric:
            block = transposed(block)
            adjoint = self.operator(block, mirrored, row_layout, exchanges)
        return CompiledMatrix(source, forward, adjoint, exchanges)

    def mirrored(self, rest: Entries, rows: Layout, columns: Layout) -> Entries:
        """Hands each entry to the rank that holds its column, as an entry of the transpose."""
        order = np.argsort(rest.columns, kind="stable")
        targets = rest.columns[order]
        _, (new_rows, new_columns, values) = self.ranks.deliver(
            columns.counts(targets), targets, rest.rows[order] + rows.start, rest.values[order]
        )
        return Entries(new_rows - columns.start, new_columns, values)

    def operator(
        self, block: Csr, rest: Entries, columns: Layout, exchanges: list[object]
    ) -> _core.Operator:
        local = sparse_matrix(block, self.threads)
        wanted, positions = np.unique(rest.columns, return_inverse=True)
        exchange = Exchange(self.ranks, columns, wanted, self.traffic)
        if not exchange.messages:
            return local
        exchanges.append(exchange)
        shape = block.shape[0], len(wanted)
        remote = sp.coo_array((rest.values, (rest.rows, positions)), shape=shape).tocsr()
        return _core.halo_operator(
            local, sparse_matrix(remote, self.threads),
            exchange.sent, exchange.outbox, exchange.inbox, exchange.run,
        )  # fmt: skip


def _require_symmetric(
    name: str, block: Csr, rest: Entries, mirrored: Entries, layout: Layout
) -> None:
    largest = max(np.abs(values).max(initial=0) for values in (block.data, rest.values))
    rows, columns, values = (
        np.concatenate(pair)
        for pair in zip(rest, mirrored._replace(values=-mirrored.values), strict=True)
    )
    across = sp.coo_array((values, (rows, columns)), shape=(layout.size, layout.total))
    across.sum_duplicates()
    for skew, first_column in ((block - block.T).tocoo(), layout.start), (across, 0):
        if np.abs(skew.data).max(initial=0) > _ASYMMETRY * largest:
            worst = np.abs(skew.data).argmax()
            i, j = int(skew.row[worst]) + layout.start, int(skew.col[worst]) + first_column
            raise ValueError(
                f"{name} is not symmetric: its entries [{i}, {j}] and [{j}, {i}] differ by "
                f"{abs(skew.data[worst]):g}. Each rank gives its whole rows, with the same multiple"
            )
