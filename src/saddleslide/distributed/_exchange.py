"""The plan by which ranks fetch the entries that their rows touch."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.checks import Array
from ._layout import Layout
from ._ranks import Ranks, Traffic, mpi


def _requests(prepare: Callable[..., Any], box: Array, counts: NDArray[np.int64]) -> list[Any]:
    ends = np.cumsum(counts)
    return [prepare(box[ends[r] - counts[r] : ends[r]], int(r), 0) for r in np.flatnonzero(counts)]


def _free(requests: list[Any]) -> None:
    if not mpi().Is_finalized():
        for request in requests:
            request.Free()


class Exchange:
    """Fills `inbox` with the entries `wanted`, which are sorted global numbers without repeats.

    The caller first copies the entries `sent` of its own slice to `outbox`. `messages` and `bytes`
    are those of one run, over all ranks.
    """

    def __init__(
        self, ranks: Ranks, layout: Layout, wanted: NDArray[np.int64], traffic: Traffic
    ) -> None:
        incoming = layout.counts(wanted)
        outgoing, (asked,) = ranks.deliver(incoming, wanted)
        self.sent = asked - layout.start
        self.inbox, self.outbox = np.zeros(len(wanted)), np.zeros(len(asked))
        self.messages, self.bytes = ranks.totals(
            int(np.count_nonzero(outgoing)), self.outbox.nbytes
        )
        self._requests = [
            *_requests(ranks.comm.Recv_init, self.inbox, incoming),
            *_requests(ranks.comm.Send_init, self.outbox, outgoing),
        ]
        self._start, self._wait = mpi().Prequest.Startall, mpi().Request.Waitall
        self._traffic = traffic
        weakref.finalize(self, _free, self._requests)

    def run(self) -> None:
        self._start(self._requests)
        traffic = self._traffic
        traffic.rounds += 1
        traffic.messages += self.messages
        traffic.bytes += self.bytes
        self._wait(self._requests)


def fetch(ranks: Ranks, layout: Layout, own: Array, wanted: NDArray[np.int64]) -> Array:
    """The entries `wanted` of the vector whose slice here is `own`, for one use."""
    exchange = Exchange(ranks, layout, wanted, Traffic())
    exchange.outbox[:] = own[exchange.sent]
    exchange.run()
    return exchange.inbox


class Network:
    """What the core calls to reach the other ranks. See csrc/linalg/network.hpp."""

    def __init__(self, ranks: Ranks, traffic: Traffic) -> None:
        self._ranks, self._traffic = ranks, traffic
        self.reduce = functools.partial(ranks.reduce, traffic)

    def first_of(self, size: int) -> int:
        return self._layout(size).start

    def connect(self, size: int, wanted: NDArray[np.int64]) -> Exchange:
        return Exchange(self._ranks, self._layout(size), wanted, self._traffic)

    def _layout(self, size: int) -> Layout:
        return Layout(self._ranks.all(size), self._ranks.rank)
