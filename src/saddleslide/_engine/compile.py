"""Builds the core's operators and sides, and reuses what an update leaves unchanged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._model.blocks import Blocks
from .._model.callbacks import Kind, bind
from .._model.checks import Array, as_symmetric, is_operator
from .._model.fold import Folded
from .._model.joints import KINDS
from .._model.losses import DataTerm, Loss
from .._model.smooth import Quadratic, Smooth
from .._model.terms import Atom
from .pack import linear_map, sparse_matrix

_LOSSES = ("squares", "logistic", "huber", "poisson", "softmax", "callback")  # in the core's order


def _no_transpose(name: str) -> TypeError:
    return TypeError(f"{name} is an operator without rmatvec, the product with its transpose")


def _transposed_product(name: str, operator: Any) -> Callable[[Array], Any] | None:
    """SciPy's operators all have the method, and tell only at its first call that it is missing."""

    def rmatvec(y: Array) -> Any:
        try:
            return operator.rmatvec(y)
        except NotImplementedError as error:
            raise _no_transpose(name) from error

    return rmatvec if getattr(operator, "rmatvec", None) is not None else None


@dataclass
class CompiledMatrix:
    source: Any
    forward: _core.Operator
    adjoint: _core.Operator
    keep_alive: list[object] = field(default_factory=list)


@dataclass
class CompiledSide:
    folded: Folded
    core: _core.Side
    matrices: list[CompiledMatrix]
    keep_alive: list[object]


def _source(atom: Atom) -> Any:
    """The part of an oracle term that is dear to compile."""
    return atom._matrix if isinstance(atom, DataTerm) else getattr(atom, atom._fields[0])


def _opaque(atom: Atom) -> bool:
    """True if the same object may act differently each time that it is passed."""
    return isinstance(atom, Smooth) or is_operator(_source(atom))


def same_curvature(old: Folded, new: Folded) -> bool:
    """True if two sides of the same structure have the same bound on their Hessian."""
    return old is new or all(
        c == d
        and _source(a) is _source(b)
        and (not _opaque(a) or a._origin is b._origin)
        and np.array_equal(getattr(a, "weights", 1), getattr(b, "weights", 1))
        for (c, a), (d, b) in zip(old.oracles, new.oracles, strict=True)
    )


class Compiler:
    """For one process. The distributed solver overrides all but `side`."""

    network: Any = None

    def __init__(self, threads: int = 0) -> None:
        self.threads = threads

    def offset(self, side: Folded) -> int:
        """The global number of the side's first entry."""
        return 0

    def matrix(self, name: str, source: Any, *, symmetric: bool = False) -> CompiledMatrix:
        if not is_operator(source):
            return CompiledMatrix(source, *linear_map(source, self.threads, symmetric))
        if isinstance(source, Blocks):
            return self._blocks(name, source)
        if hasattr(source, "_core_matrices"):  # A SparseOperator is packed already.
            if symmetric:
                as_symmetric(name, source._matrix)
            return CompiledMatrix(source, *source._core_matrices)
        rows, columns = map(int, source.shape)
        matvec, rmatvec = getattr(source, "_core_functions", None) or (
            source.matvec,
            _transposed_product(name, source),
        )
        if not symmetric and rmatvec is None:
            raise _no_transpose(name)
        apply, alive = bind(f"{name}.matvec", matvec, rows, "operator")
        operator = _core.callback_operator(rows, columns, apply)
        compiled = CompiledMatrix(source, operator, operator, [alive])
        if not symmetric:
            apply, alive = bind(f"{name}.rmatvec", rmatvec, columns, "operator")
            compiled.adjoint = _core.callback_operator(columns, rows, apply)
            compiled.keep_alive.append(alive)
        return compiled

    def _blocks(self, name: str, source: Blocks) -> CompiledMatrix:
        packed: dict[int, CompiledMatrix] = {}
        parts = []
        for matrix, row, column in source.blocks:
            # A black box keeps its last product, so each of its places needs its own.
            if is_operator(matrix) or id(matrix) not in packed:
                packed[id(matrix)] = self.matrix(name, matrix)
            parts.append((packed[id(matrix)], row, column))
        rows, columns = source.shape
        return CompiledMatrix(
            source,
            _core.block_operator(rows, columns, [(m.forward, i, j) for m, i, j in parts]),
            _core.block_operator(columns, rows, [(m.adjoint, j, i) for m, i, j in parts]),
            [parts],
        )

    def side(self, folded: Folded, previous: CompiledSide | None = None) -> CompiledSide:
        name, size = folded.name, folded.size
        matrices: list[CompiledMatrix] = []
        keep_alive: list[object] = []

        def matrix_of(atom: Atom, symmetric: bool) -> CompiledMatrix:
            source = _source(atom)
            known = [m for m in (previous.matrices if previous else ()) if m.source is source]
            if known:
                compiled = known[0]
            elif source is None or isinstance(source, np.ndarray):
                diagonal = np.ones(size) if source is None else source
                local = sparse_matrix(sp.diags_array(diagonal, format="csr"), self.threads)
                compiled = CompiledMatrix(source, local, local)
            else:
                compiled = self.matrix(f"{name}'s {atom._fields[0]}", source, symmetric=symmetric)
            matrices.append(compiled)
            return compiled

        def callback_of(function: Any, kind: Kind, outputs: int = size) -> _core.Callback:
            callback, alive = bind(f"the {kind} of {name}", function, outputs, kind)
            keep_alive.append(alive)
            return callback

        def data_term(scale: float, atom: DataTerm, A: CompiledMatrix) -> _core.SmoothTerm:
            rows = size if A.source is None else A.source.shape[0]
            derivative = value = None
            if isinstance(atom, Loss):
                derivative = callback_of(atom.derivative, "derivative", rows)
                value = None if atom.value is None else callback_of(atom._total, "value", 1)
            return _core.data_term(
                A.forward, A.adjoint, _LOSSES.index(atom._loss), atom._classes,
                np.zeros(rows) if atom._target is None else atom._target,
                np.ones(()) if atom.weights is None else atom.weights,
                atom._parameter, derivative, value, scale,
            )  # fmt: skip

        terms = []
        for scale, atom in folded.oracles:
            if isinstance(atom, Quadratic):
                terms.append(
                    _core.quadratic_term(matrix_of(atom, True).forward, atom._diagonal, scale)
                )
            elif isinstance(atom, DataTerm):
                terms.append(data_term(scale, atom, matrix_of(atom, False)))
            else:
                assert isinstance(atom, Smooth)
                gradient = callback_of(atom.grad, "gradient")
                value = None if atom.value is None else callback_of(atom.value, "value", 1)
                terms.append(_core.gradient_term(size, gradient, value, atom.L, scale))
        joints = []
        for j in folded.joints:
            start, stop = j.span.start, j.span.stop
            prox = None if j.prox is None else callback_of(j.prox, "prox", stop - start)
            caps = folded.caps if j.kind == "capped_simplex" else None
            kind = KINDS.index(j.kind)
            joints.append((kind, j.amount, start, stop, j.width, prox, j.listed, caps, j.rows))
        core = _core.Side(
            name, size, self.offset(folded), terms, folded.diagonal, folded.linear, folded.slopes,
            folded.box, folded.barrier, folded.origin, joints,
            (*folded.squares, folded.constant, folded.tilt),
        )  # fmt: skip
        return CompiledSide(folded, core, matrices, keep_alive)
