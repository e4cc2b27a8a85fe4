"""Saddle systems assembled by scikit-fem, for the benchmarks and the tests."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import skfem as fe
from scipy.sparse.linalg import splu
from skfem.helpers import curl, ddot, div, dot, grad, sym_grad

import saddleslide as ss


class System(NamedTuple):
    """The last two are what a specialist knows besides the matrices. Only peers use them."""

    A: sp.csr_array
    B: sp.csr_array
    a: np.ndarray
    b: np.ndarray
    C: sp.csr_array
    rigid_motions: np.ndarray | None = None
    pressure_mass: sp.csr_array | None = None

    def solve(self, **options: Any) -> ss.Result:
        return ss.solve_kkt(*self[:5], **options)

    def krylov(self, **options: Any) -> ss.Result:
        return self.solve(**{"method": "krylov", "tol": 1e-8, **options})

    def assembled(self) -> tuple[sp.csr_array, np.ndarray]:
        K = sp.block_array([[self.A, self.B.T], [self.B, -self.C]], format="csr")
        return K, np.r_[self.a, self.b]

    def error(self, x: np.ndarray, y: np.ndarray) -> float:
        residual = np.r_[self.A @ x + self.B.T @ y - self.a, self.B @ x - self.C @ y - self.b]
        return float(np.linalg.norm(residual) / np.linalg.norm(np.r_[self.a, self.b]))

    def direct(self) -> list[np.ndarray]:
        K, rhs = self.assembled()
        return np.split(splu(K.tocsc()).solve(rhs), [len(self.a)])

    def shuffled(self, seed: int = 0) -> System:
        rng = np.random.default_rng(seed)
        p, q = rng.permutation(len(self.a)), rng.permutation(len(self.b))
        return System(self.A[p][:, p], self.B[q][:, p], self.a[p], self.b[q], self.C[q][:, q])

    def mirrored(self) -> System:
        """The same system with its blocks swapped."""
        return System(self.C, sp.csr_array(-self.B.T), -self.b, -self.a, self.A)


def mesh(kind: Any, cells: int, grading: float = 1.0, length: int = 1) -> fe.Mesh:
    """A box of this length, whose cells get smaller towards a corner if `grading` exceeds one."""
    ticks = np.linspace(0, 1, cells + 1) ** grading
    along = length * np.linspace(0, 1, length * cells + 1) ** grading
    return kind.init_tensor(along, *[ticks] * (2 if kind in (fe.MeshTet, fe.MeshHex) else 1))


def matrix(form: Callable[..., Any], *bases: fe.Basis) -> sp.csr_array:
    return sp.csr_array(fe.BilinearForm(form).assemble(*bases))


class Flow:
    """Stokes flow, open on the right. With `lame`, an elastic body that is clamped on the left."""

    def __init__(
        self,
        domain: fe.Mesh,
        velocity: fe.Element,
        pressure: fe.Element,
        *,
        viscosity: Callable[[np.ndarray], Any] | None = None,
        inertia: float = 0.0,
        lame: float | None = None,
        order: int | None = None,
    ) -> None:
        u = fe.Basis(domain, fe.ElementVector(velocity), intorder=order)
        p = u.with_element(pressure)
        viscosity = viscosity or (lambda x: 1.0)
        A = matrix(lambda a, b, w: viscosity(w.x) * ddot(sym_grad(a), sym_grad(b)), u)
        if inertia:
            A = A + inertia * matrix(lambda a, b, w: dot(a, b), u)
        B = matrix(lambda a, q, w: -div(a) * q, u, p)
        self.pressure_mass = matrix(lambda a, q, w: a * q / viscosity(w.x), p)
        load = fe.LinearForm(lambda v, w: np.cos(2 * w.x[0]) * v[1] + w.x[1] * v[0]).assemble(u)
        end = 1e-9 if lame else domain.p[0].max() - 1e-9
        free = u.complement_dofs(u.get_dofs(domain.facets_satisfying(lambda x: x[0] < end, True)))
        C = self.pressure_mass / lame if lame else sp.csr_array(self.pressure_mass.shape)
        self.system = System(A[free][:, free], B[:, free], load[free], np.zeros(p.N), C)
        self.places, self.axes = u.doflocs[:, free], free % domain.dim()

    def rigid_motions(self) -> np.ndarray:
        x, along = self.places, [1.0 * (self.axes == k) for k in range(len(self.places))]
        turns = [x[j] * along[k] - x[k] * along[j] for k in range(len(x)) for j in range(k)]
        return np.column_stack(along + turns)


def darcy(domain: fe.Mesh, flux: fe.Element, pressure: fe.Element, contrast: float = 1.0) -> System:
    """The permeability is a chequerboard."""
    u = fe.Basis(domain, flux)
    p = u.with_element(pressure)

    def resistance(x: np.ndarray) -> np.ndarray:
        return contrast ** (np.floor(4 * x).sum(axis=0) % 2 - 0.5)

    A = matrix(lambda a, b, w: resistance(w.x) * dot(a, b), u)
    B = matrix(lambda a, q, w: div(a) * q, u, p)
    source = fe.LinearForm(lambda q, w: (1 + w.x[0]) * q).assemble(p)
    return System(A, B, np.zeros(u.N), source, sp.csr_array((p.N, p.N)))


def control(domain: fe.Mesh, element: fe.Element, cost: float) -> System:
    u = fe.Basis(domain, element)
    free = u.complement_dofs(u.get_dofs())
    K = matrix(lambda a, b, w: dot(grad(a), grad(b)), u)[free][:, free]
    M = matrix(lambda a, b, w: a * b, u)[free][:, free]
    return System(M, K, M @ (u.doflocs[0, free] < 0.4), np.zeros(len(free)), M / cost)


def magnet(
    domain: fe.Mesh,
    element: fe.Element | None = None,
    potential: fe.Element | None = None,
) -> System:
    """Magnetostatics with edge elements. B removes the kernel of the curl."""
    u = fe.Basis(domain, element or fe.ElementTetN0(), intorder=None if element else 2)
    p = u.with_element(potential or fe.ElementTetP1())
    edges, nodes = (basis.complement_dofs(basis.get_dofs()) for basis in (u, p))
    product = dot if domain.dim() == 3 else np.multiply
    A = matrix(lambda a, b, w: product(curl(a), curl(b)), u)[edges][:, edges]
    B = matrix(lambda a, q, w: dot(a, grad(q)), u, p)[nodes][:, edges]
    # The current has a divergence, so y is not zero.
    current = fe.LinearForm(lambda v, w: np.cos(2 * w.x[-1]) * v[1] + w.x[1] * w.x[0] * v[0])
    zero = sp.csr_array((len(nodes),) * 2)
    return System(A, B, current.assemble(u)[edges], np.zeros(len(nodes)), zero)


def irregular(name: str, cells: float, seed: int) -> System:
    """A named system on a mesh of about so many squares or cubes, with inner nodes displaced."""
    physics, flat = name[:-3], name.endswith("2d")
    side = max(3, round(cells ** (1 / 2 if flat else 1 / 3)))
    regular = mesh(fe.MeshTri if flat else fe.MeshTet, side)
    shifts = np.random.default_rng(seed).uniform(-0.15, 0.15, regular.p.shape) / side
    shifts[:, regular.boundary_nodes()] = 0
    domain = type(regular)(regular.p + shifts, regular.t)
    if flat:
        P2, P1, P0, RT0 = fe.ElementTriP2, fe.ElementTriP1, fe.ElementTriP0, fe.ElementTriRT0
    else:
        P2, P1, P0, RT0 = fe.ElementTetP2, fe.ElementTetP1, fe.ElementTetP0, fe.ElementTetRT0
    if physics == "darcy":
        return darcy(domain, RT0(), P0(), 1e6 if flat else 1e3)
    if physics == "control":
        return control(domain, P1(), 1e-6)
    if physics == "magnet":
        return magnet(domain)
    material: dict[str, Any] = {
        "stokes": {},
        "sinker": {"viscosity": lambda x: np.where(np.hypot(*(x - 0.45)) < 0.2, 1e4, 1)},
        "rubber": {"lame": 1e4},
    }[physics]
    flow = Flow(domain, P2(), P1(), order=2, **material)
    return flow.system._replace(
        rigid_motions=flow.rigid_motions(), pressure_mass=flow.pressure_mass
    )
