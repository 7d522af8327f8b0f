"""A CVXPY problem as an SDPA file, solved by the CSDP program (Borchers, 1999)."""

import os
import subprocess
import time

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse


class SdpaFile:
    """The format has no equalities, so a pivoted QR eliminates them, which keeps most matrices sparse."""

    def __init__(self, problem, folder):
        data = problem.get_problem_data(cp.CVXOPT)[0]
        origin, span = feasible_set(data["A"].toarray(), data["b"])
        self.path, self.cost, self.offset = folder / "problem.dat-s", data["c"] @ span, data["c"] @ origin
        # CVXPY asks for h − G x ⪰ 0, and SDPA for Σ yᵢ Fᵢ − F₀ ⪰ 0.
        matrices = sparse.csr_array(np.column_stack([data["G"] @ origin - data["h"], -(data["G"] @ span)]))
        sizes, start = data["dims"].psd, 0
        lines = [len(self.cost), len(sizes), " ".join(map(str, sizes)), " ".join(map(repr, self.cost.tolist()))]
        for block, size in enumerate(sizes, start=1):
            entries, start = matrices[start : start + size**2].tocoo(), start + size**2
            for place, number, value in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
                if place // size <= place % size:
                    lines.append(f"{number} {block} {place // size + 1} {place % size + 1} {value!r}")
        self.path.write_text("\n".join(map(str, lines)) + "\n")

    def solve(self, threads):
        """The value, and the seconds on the clock and of processor time."""
        limits, answer = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads)), "answer.txt"
        before, start = os.times(), time.perf_counter()
        subprocess.run(["csdp", self.path, answer], cwd=self.path.parent, env=os.environ | limits, capture_output=True)
        seconds, after = time.perf_counter() - start, os.times()
        used = after.children_user + after.children_system - before.children_user - before.children_system
        return self.cost @ np.loadtxt(self.path.parent / answer, max_rows=1) + self.offset, seconds, used


def feasible_set(rows, rhs):
    """x = origin + span · y for all x with rows · x = rhs."""
    rotation, triangle, order = linalg.qr(rows, pivoting=True, mode="economic")
    rank = int((np.abs(triangle.diagonal()) > 1e-12 * abs(triangle[0, 0])).sum())
    origin, span = np.zeros(len(order)), np.zeros((len(order), len(order) - rank))
    origin[order[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], (rotation.T @ rhs)[:rank])
    span[order[:rank]] = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    span[order[rank:]] = np.eye(len(order) - rank)
    return origin, np.where(np.abs(span) > 1e-14, span, 0.0)
