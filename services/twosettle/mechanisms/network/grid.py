"""A network as arrays, with its susceptance matrix factorised once.

Nodes are in the order of their names, and lines in an order of their own figures, so that no answer
depends on the order in which they were written. With no network there is one node and no line.
"""

import copy

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Flags, Floats, Indices
from twosettle.mechanisms.network.lines import MAX_ISLANDS, Network
from twosettle.mechanisms.network.terms import NetworkTerms

# A share of a flow below this is the factorisation's noise.
_NOISE = 1e-11


class Grid:
    """Holds the nodes and lines, with the first period's power flow. `in_period` gives another's.

    An island is a set of nodes that lines with a reactance join. Only links run between islands.
    With `drops_closed_lines`, a line is out of service in each period in which both its limits are 0.
    """

    def __init__(self, network: Network | None, drops_closed_lines: bool = False) -> None:
        self.network = network
        index = network.node_index if network else {"": 0}
        lines = network.lines if network else []
        self.nodes = list(index)
        periods = max(network.listed_periods, default=1) if network else 1
        ends = np.array([(index[line.source], index[line.target]) for line in lines], np.intp).reshape(-1, 2)
        reactance = np.array([line.reactance or np.inf for line in lines])
        shift = np.array([line.shift_mw for line in lines])
        forward = _by_period([line.limit_mw for line in lines], periods)
        backward = _by_period([line.backward_limit_mw for line in lines], periods)
        self.written = np.lexsort((*backward, *forward, shift, reactance, ends[:, 1], ends[:, 0]))
        """Where each line stands in the network's list."""
        self.source, self.target = ends[self.written].T
        self.forward_mw, self.backward_mw = forward[:, self.written], backward[:, self.written]
        self._rated = shift[self.written], 1 / reactance[self.written]
        is_link = np.isinf(reactance[self.written])
        self.links = np.flatnonzero(is_link)
        self._is_out = (self.forward_mw == 0) & (self.backward_mw == 0) & ~is_link & drops_closed_lines
        count = len(lines)
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.r_[self.source, self.target])),
            shape=(count, len(index)),
        )
        self._by_outages = {self._is_out[0].tobytes(): self}
        self._connect(~self._is_out[0])

    @classmethod
    def of(cls, terms: NetworkTerms) -> "Grid":
        return cls(terms.network, terms.closed_lines == "out_of_service")

    def in_period(self, period: int) -> "Grid":
        """Return the grid with the lines that are in service in this period, which counts from 0."""
        is_out = self._is_out[period % len(self._is_out)]
        if (key := is_out.tobytes()) not in self._by_outages:
            other = copy.copy(self)
            other._connect(~is_out)
            self._by_outages[key] = other
        return self._by_outages[key]

    def _connect(self, in_service: Flags) -> None:
        self.shift_mw, self.susceptance = (np.where(in_service, each, 0.0) for each in self._rated)
        self.island = self.parts(self.susceptance != 0)
        self.islands = int(self.island.max()) + 1
        if self.islands > MAX_ISLANDS:
            reason = f"{self.islands:,} islands are more than {MAX_ISLANDS:,}"
            raise Refusal("grid_too_large", reason, "lines")
        self._factorise()
        self._factors: dict[int, Floats] = {}

    def parts(self, joining: Flags) -> Indices:
        """Return, for each node, the number of the part that the chosen lines join it to."""
        size = len(self.nodes)
        ends = (self.source[joining], self.target[joining])
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        return connected_components(graph, directed=False)[1].astype(np.intp)

    def _factorise(self) -> None:
        # The first node of each island keeps the angle 0.
        self._free = np.setdiff1d(np.arange(len(self.nodes)), np.unique(self.island, return_index=True)[1])
        reduced = self.incidence[:, self._free]
        self._flow_by_angle = sparse.csr_array(sparse.diags_array(self.susceptance) @ reduced)
        if not len(self._free):
            return
        matrix = sparse.csc_array(reduced.T @ self._flow_by_angle)
        try:
            self._lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
            cancelled = self.susceptance.min() < 0 and (
                np.abs(self._flow_by_angle @ self._lu.solve(np.cos(self._free))).max() > 1e10
            )
        except RuntimeError:
            cancelled = True
        if cancelled:
            reason = "negative and positive reactances cancel, so that the flows are not determined"
            raise Refusal("singular_network", reason, "lines")

    def flows(self, injections: Floats) -> Floats:
        """Return the flows that each row of balanced injections causes, without links and phase shifts."""
        if not len(self._free):
            return np.zeros((len(injections), len(self.source)))
        return np.asarray(self._flow_by_angle @ self._lu.solve(injections[:, self._free].T)).T

    def spread(self, weights: Floats) -> Floats:
        """Return Σ weight × shift factor by node, for each row of weights by line. It transposes `flows`."""
        spread = np.zeros((len(weights), len(self.nodes)))
        if len(self._free) and weights.any():
            spread[:, self._free] = self._lu.solve(self._flow_by_angle.T @ weights.T).T
        return spread

    def shift_factors(self, lines: Indices) -> Floats:
        """Return the share that each line carries of what each node sends to its island's first node."""
        if missing := sorted(set(lines.tolist()) - self._factors.keys()):
            factors = np.zeros((len(missing), len(self.nodes)))
            factors[:, self._free] = self._lu.solve(self._flow_by_angle[missing].toarray().T).T
            factors[np.abs(factors) < _NOISE] = 0
            self._factors.update(zip(missing, factors, strict=True))
        rows: Floats = np.reshape([self._factors[line] for line in lines.tolist()], (-1, len(self.nodes)))
        return rows

    def circulation_mw(self) -> Floats:
        """Return the flows that phase shifters drive when nothing is traded."""
        returned: Floats = self.flows((self.incidence.T @ self.shift_mw)[None])[0]
        driven: Floats = self.shift_mw - returned
        return driven


def _by_period(limits: list[float | list[float] | None], periods: int) -> Floats:
    table = np.tile([limit if isinstance(limit, float) else np.inf for limit in limits], (periods, 1))
    for line, limit in enumerate(limits):
        if isinstance(limit, list):
            table[:, line] = limit
    return table
