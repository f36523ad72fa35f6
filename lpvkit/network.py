"""The DC power flow of each island, from one sparse LU factorisation and no dense PTDF."""

import uuid
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from lpvkit.arrays import Floats, Ints
from lpvkit.errors import CaseError
from lpvkit.schema import BASE_MVA


def components(count: int, start: Ints, end: Ints) -> Ints:
    """Number the connected parts of a graph of `count` nodes."""
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)


class Island:
    """One connected part of a network, in its own numbering: buses first, then junctions.

    The unknowns are the voltage angles. Lines of zero reactance, such as closed switches, tie the
    angles at their ends and add unknowns for their own flow; a loop of them shares it as equal
    lines would.
    """

    def __init__(
        self, buses: Ints, lines: Ints, ends: Ints, x_pu: Floats, shift_rad: Floats, slack: int
    ) -> None:
        self.buses, self.lines = buses, lines  # positions in the case's tables
        count, nodes = len(lines), max(len(buses), int(ends.max(initial=0)) + 1)
        incidence = sp.csr_array(
            (np.tile([1.0, -1.0], count), ends.T.ravel(), np.arange(count + 1) * 2),
            shape=(count, nodes),
        )
        rigid = x_pu == 0
        susceptance = np.divide(BASE_MVA, x_pu, out=np.zeros(count), where=~rigid)
        flow = sp.diags_array(susceptance) @ incidence
        matrix = incidence.T @ flow
        self._own_shift = -susceptance * shift_rad
        self._shift_source = -(incidence.T @ self._own_shift)
        if rigid.any():
            roots = np.unique(components(nodes, *ends[:, rigid]), return_index=True)[1]
            ties = (sp.diags_array(rigid * 1.0) @ incidence)[:, np.delete(np.arange(nodes), roots)]
            coupling = incidence.T @ ties
            matrix = sp.block_array([[matrix, coupling], [coupling.T, None]], format="csr")
            flow = sp.hstack([flow, ties], format="csr")
            self._shift_source = np.r_[self._shift_source, ties.T @ shift_rad]
        self._unknowns = np.delete(np.arange(matrix.shape[0]), slack)
        self._matrix = matrix[self._unknowns][:, self._unknowns].tocsc()
        self._flow = flow.tocsr()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        try:
            return splu(
                self._matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise CaseError(
                "The line reactances cancel, so the flows are undefined. "
                "Check the lines with a negative x_pu."
            ) from error

    def _solve(self, source: Floats) -> Floats:
        state = np.zeros(source.shape)
        if len(self._unknowns) and source.size:
            state[self._unknowns] = self._factors.solve(source[self._unknowns])
        return state

    def transfer(self, injection: Floats) -> Floats:
        """H · injection: the flows, in MW, caused by one vector or by each column of a matrix."""
        source = np.zeros((self._flow.shape[1], *injection.shape[1:]))
        source[: len(self.buses)] = injection
        return self._flow @ self._solve(source)

    def ptdf(self, lines: Ints) -> Floats:
        """The rows of H for some lines. The system is symmetric, so each takes one solve."""
        return self._solve(self._flow[lines].toarray().T)[: len(self.buses)].T

    def equations(self, lines: Ints, buses: Ints) -> tuple[sp.sparray, sp.sparray, sp.sparray]:
        """Sparse B, E and F such that B θ = E x makes F θ the flows of injections x at `buses`."""
        size = self._flow.shape[1]
        place = sp.csr_array((np.ones(len(buses)), (buses, range(len(buses)))), (size, len(buses)))
        scale = 100 / np.median(np.abs(self._flow.data))  # θ's unit, found best on PGLib
        flow = self._flow[lines][:, self._unknowns]
        return self._matrix * scale, place[self._unknowns], flow * scale

    @cached_property
    def shift_flow(self) -> Floats:
        """The flows that phase shifters drive when nothing is injected."""
        if not self._shift_source.any():
            return self._own_shift
        return self._flow @ self._solve(self._shift_source) + self._own_shift


@dataclass
class Network:
    """The lines of a case as arrays. Cases that differ only in loads, σ or limits share one."""

    bus_count: int
    node_count: int  # buses, then junctions such as a three-winding transformer's star point
    ends: Ints  # 2 × lines
    x_pu: Floats
    shift_deg: Floats
    slack: int

    def __post_init__(self) -> None:
        self.identity = uuid.uuid4()  # survives pickling, so that a worker knows a network again

    @cached_property
    def islands(self) -> list[Island]:
        """The connected parts. One without the case's slack uses its first bus."""
        part = components(self.node_count, *self.ends)
        local = np.zeros(self.node_count, dtype=np.intp)
        islands = []
        for number in np.unique(part[: self.bus_count]):
            nodes = np.flatnonzero(part == number)
            local[nodes] = np.arange(len(nodes))
            lines = np.flatnonzero(part[self.ends[0]] == number)
            islands.append(
                Island(
                    nodes[nodes < self.bus_count],
                    lines,
                    local[self.ends[:, lines]],
                    self.x_pu[lines],
                    np.radians(self.shift_deg[lines]),
                    int(local[self.slack]) if part[self.slack] == number else 0,
                )
            )
        return islands

    @cached_property
    def island_of_bus(self) -> Ints:
        """Each bus's position in `islands`."""
        number = np.zeros(self.bus_count, dtype=np.intp)
        for position, island in enumerate(self.islands):
            number[island.buses] = position
        return number

    def flows(self, injection: Floats) -> Floats:
        """The flow on every line, phase shifts included. Each slack takes its island's mismatch."""
        flow = np.zeros(len(self.x_pu))
        for island in self.islands:
            flow[island.lines] = island.transfer(injection[island.buses]) + island.shift_flow
        return flow

    def ptdf(self, weights: Floats) -> Floats:
        """The dense H for a slack shared by `weights`. An island without weight keeps its own."""
        matrix = np.zeros((len(self.x_pu), self.bus_count))
        for island in self.islands:
            rows, share = island.ptdf(np.arange(len(island.lines))), weights[island.buses]
            if share.any():
                rows = rows - (rows @ share / share.sum())[:, None]
            matrix[np.ix_(island.lines, island.buses)] = rows
        return matrix
