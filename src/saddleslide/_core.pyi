from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Integers: TypeAlias = NDArray[np.int32]
_Interval: TypeAlias = tuple[_Array, _Array] | None
CURVATURE_NOISE: float
ROUNDED_CURVATURE: float
_Record: TypeAlias = tuple[int, float, float, float, int, int, int, int, float, float]

class PeerFailure(RuntimeError): ...
class Operator: ...
class Callback: ...
class SmoothTerm: ...

class SparseMatrix(Operator):
    @property
    def bytes(self) -> int: ...
    def unpack(self) -> tuple[list[float], list[int], list[int]]: ...

class Product:
    def __init__(self, operator: Operator, /) -> None: ...
    def into(self, x: _Array, out: _Array, threads: int = 0, entries: int = 0) -> None: ...

def linear_map(
    rows: int,
    columns: int,
    starts: _Integers,
    indices: _Integers,
    values: _Array,
    threads: int,
    symmetric: bool,
    /,
) -> tuple[Operator, Operator]: ...
def sparse_matrix(
    rows: int,
    columns: int,
    starts: NDArray[Any],
    indices: NDArray[Any],
    values: _Array,
    threads: int = 0,
    least_index_bits: int = 16,
) -> SparseMatrix: ...

class Advice:
    def __init__(
        self,
        preconditioner: Operator | None,
        diagonal_only: bool,
        near_null: Sequence[_Array],
        schur: Operator | None,
    ) -> None: ...

class Multigrid:
    def __init__(self, matrix: Operator, near_null: Sequence[_Array], threads: int, /) -> None: ...
    def apply(self, r: _Array, /) -> _Array: ...
    @property
    def sizes(self) -> list[int]: ...
    @property
    def work(self) -> float: ...

def find_components(matrix: Operator, /) -> list[int]: ...
def python_callback(name: str, function: Callable[[_Array, float], _Array]) -> Callback: ...
def compiled_callback(name: str, kind: str, capsule: object) -> Callback: ...
def callback_operator(rows: int, columns: int, apply: Callback) -> Operator: ...
def block_operator(
    rows: int, columns: int, blocks: Sequence[tuple[Operator, int, int]]
) -> Operator: ...
def halo_operator(
    local: Operator,
    remote: Operator,
    sent: NDArray[np.int64],
    outbox: _Array,
    inbox: _Array,
    exchange: Callable[[], None],
) -> Operator: ...
def triad(a: _Array, b: _Array, c: _Array, threads: int, repeats: int) -> None: ...
def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str) -> str: ...
def ritz_range(apply: Callback, start: _Array, steps: int, /) -> tuple[float, float, bool]: ...
def default_threads() -> int: ...
def quadratic_term(matrix: Operator, diagonal: _Array | None, scale: float) -> SmoothTerm: ...
def data_term(
    forward: Operator,
    adjoint: Operator,
    loss: int,
    classes: int,
    target: _Array,
    weights: _Array,
    parameter: _Array,
    derivative: Callback | None,
    value: Callback | None,
    scale: float,
    /,
) -> SmoothTerm: ...
def gradient_term(
    size: int, gradient: Callback, value: Callback | None, smoothness: float | None, scale: float
) -> SmoothTerm: ...

class Side:
    def __init__(
        self,
        name: str,
        size: int,
        offset: int,
        terms: Sequence[SmoothTerm],
        diagonal: _Array,
        linear: _Array,
        slopes: _Interval,
        box: _Interval,
        barrier: _Array | None,
        origin: _Array,
        joints: Sequence[tuple[int, _Array, int, int, int, Callback | None, Any, Any, int]],
        squares: tuple[_Array, _Array, float, _Array | None],
        /,
    ) -> None: ...
    def gradient(self, x: _Array, /) -> _Array: ...
    def prox(self, v: _Array, step: float, /) -> _Array: ...
    def prox_with_edges(self, v: _Array, steps: _Array, near: _Array, /) -> _Array: ...

class Model:
    def __init__(
        self, f: Side, forward: Operator, adjoint: Operator, g: Side, program: bool = False
    ) -> None: ...

class Pipeline:
    tuning: list[float]
    def __init__(self, model: Model, network: Any, /) -> None: ...
    def choose(self, method: str, advice: Advice, /) -> None: ...
    def take_warnings(self) -> list[str]: ...
    def bound_multipliers(self) -> _Array: ...
    def details(self) -> dict[str, Any]: ...
    def prepare(self, threads: int, memory_limit: float, /) -> None: ...
    def solve(
        self,
        x0: _Array | None,
        y0: _Array | None,
        tol: float,
        max_iter: int,
        time_limit: float,
        threads: int,
        observer: Callable[[_Record, tuple[_Array, _Array] | None], bool] | None,
        gap: float,
        memory_limit: float,
        presolve: bool = ...,
        given: tuple[int, int] | None = ...,
        reads_point: bool = ...,
        listener: Callable[[str, str, int, int], None] | None = ...,
        /,
    ) -> None: ...
    def outcome(
        self,
    ) -> tuple[
        int,
        str,
        _Record,
        tuple[_Array, _Array],
        _Array,
        _Array | None,
        float,
        float,
        dict[str, float],
        dict[str, int],
    ]: ...
    def update(
        self,
        f: Side | None,
        forward: Operator | None,
        adjoint: Operator | None,
        g: Side | None,
        curvature: tuple[bool, bool],
        diagonal: bool,
        /,
    ) -> None: ...
    def point(self) -> tuple[_Array, _Array]: ...
    def run_fixed_epoch(
        self,
        x: _Array,
        y: _Array,
        weights: Sequence[float],
        smoothness: Sequence[float],
        theta: float,
        steps: int,
        /,
    ) -> None: ...

def clean_bounds(
    lower: _Array, upper: _Array, infinite: float, /
) -> tuple[_Array, _Array, int]: ...
def is_canonical(columns: int, starts: Any, indices: Any, values: _Array, /) -> bool: ...
def is_symmetric(starts: Any, indices: Any, values: _Array, /) -> bool: ...
def solve_programs(
    P: tuple[NDArray[np.int64], _Integers, _Array],
    A: tuple[NDArray[np.int64], _Integers, _Array],
    vectors: Sequence[_Array | None],
    outputs: Sequence[_Array],
    chosen: Sequence[int],
    method: str,
    tol: float,
    gap: float,
    max_iter: int,
    time_limit: float,
    memory_limit: float,
    presolve: bool,
    threads: int,
    /,
) -> tuple[list[int], list[str]]: ...
def use_recursive(
    pipeline: Pipeline,
    smoothness: Sequence[float],
    growth: Sequence[float],
    L: Sequence[float],
    M: Sequence[float],
    order: Sequence[int],
    steps: Sequence[int],
    spent: Sequence[int],
    /,
) -> None: ...
def sweep_vi(
    summands: Sequence[tuple[Side | None, Operator | None, float, float, int]],
    start: _Array,
    metric: _Array,
    constraint: Side | None,
    time_limit: float,
    threads: int,
) -> tuple[_Array, str, list[list[int]]]: ...

class OutOfTime(Exception): ...

class Plan:
    @property
    def entries(self) -> int: ...
    @property
    def flops(self) -> float: ...
    @property
    def ordering_work(self) -> int: ...
    @property
    def dissected(self) -> bool: ...
    @property
    def order(self) -> list[int]: ...
    @property
    def updates(self) -> int: ...
    def solve(
        self, diagonal: _Array, rhs: _Array, seconds: float, threads: int = 0
    ) -> _Array | None: ...
    def solve_precisely(
        self, diagonal: _Array, rhs: _Array, seconds: float, threads: int = 0
    ) -> _Array | None: ...

def plan(
    P: Any,
    A: Any,
    max_work: float,
    max_entries: float,
    seconds: float,
    factorisations: float = 1,
    threads: int = 0,
) -> Plan | None: ...
def read_table(
    text: bytes, start: int, end: int, indices: int, values: int
) -> tuple[_Integers, _Integers, _Array, int]: ...

class Cards:
    def __init__(self, text: bytes, fixed: bool) -> None: ...
    def layout(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]: ...
    def text(self, place: int) -> bytes: ...
    def numbers(self, places: NDArray[Any]) -> _Array: ...
    def find(self, places: NDArray[Any], among: NDArray[Any]) -> NDArray[np.int64]: ...
    def match(self, places: NDArray[Any], words: Sequence[str]) -> NDArray[np.int64]: ...
