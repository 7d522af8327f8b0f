"""The paper's relaxations in plain monomials for CVXPY: slow, literal, and independent of sosmix."""

from itertools import product
from math import comb, factorial, prod

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.special import factorial2, stirling2


def monomials(n, degree):
    return sorted((e for e in product(range(degree + 1), repeat=n) if sum(e) <= degree), key=sum)


def column_moment(family, k):
    """E x^k as {powers of the column's parameters: coefficient}."""
    if family == "gaussian":
        return {(k - j, j): comb(k, j) * (factorial2(j - 1, exact=True) if j else 1) for j in range(0, k + 1, 2)}
    if family == "poisson":
        return {(j,): stirling2(k, j, exact=True) for j in range(k + 1)}
    return {(k,): factorial(k)}


def moment_polynomial(family, exponent):
    terms = {}
    for choice in product(*(column_moment(family, k).items() for k in exponent)):
        powers = tuple(p for group in zip(*(powers for powers, _ in choice), strict=True) for p in group)
        terms[powers] = prod(value for _, value in choice)
    return terms


def add(*exponents):
    return tuple(map(sum, zip(*exponents, strict=True)))


class Sequence:
    """Pseudo-moments in n variables up to degree 2 · order."""

    def __init__(self, n, order, values=None):
        self.n, self.order = n, order
        self.index = {exponent: i for i, exponent in enumerate(monomials(n, 2 * order))}
        self.values = cp.Variable(len(self.index)) if values is None else values

    def integrals(self, polynomials):
        entries = [(v, row, self.index[e]) for row, terms in enumerate(polynomials) for e, v in terms.items()]
        data, rows, columns = zip(*entries, strict=True)
        shape = (len(polynomials), len(self.index))
        return sparse.csr_array((np.array(data, dtype=float), (rows, columns)), shape=shape) @ self.values

    def matrix(self, multiplier=None):
        basis = monomials(self.n, self.order - (multiplier is not None))
        terms = multiplier or {(0,) * self.n: 1.0}
        entries = self.integrals([{add(a, b, e): v for e, v in terms.items()} for a in basis for b in basis])
        return cp.reshape(entries, (len(basis), len(basis)), order="C")


def monomial_problem(X, family, distance, order, bounds, regularization):
    """For samples X of shape (N, n)."""
    n, p = X.shape[1], len(bounds)
    powers = monomials(n, 2 * order)
    table = np.polynomial.polynomial.polyvander(X.T, 2 * order)
    mu = np.array([prod(table[i, :, k] for i, k in enumerate(exponent)).mean() for exponent in powers])
    phi = Sequence(p, order)
    nu = phi.integrals([moment_polynomial(family, exponent) for exponent in powers])
    constraints = [phi.matrix() >> 0]
    for unit, (low, high) in zip(map(tuple, np.eye(p, dtype=int).tolist()), bounds, strict=True):
        constraints.append(phi.matrix({(0,) * p: -low * high, unit: low + high, add(unit, unit): -1.0}) >> 0)
    if distance == "w2":
        coupling, zero = Sequence(2 * n, order), (0,) * n
        squared = {}
        for unit in map(tuple, np.eye(n, dtype=int).tolist()):
            squared |= {add(unit, unit) + zero: 1, zero + add(unit, unit): 1, unit + unit: -2}
        cost = coupling.integrals([squared])[0]
        constraints += [
            coupling.matrix() >> 0,
            coupling.integrals([{exponent + zero: 1} for exponent in powers]) == mu,
            coupling.integrals([{zero + exponent: 1} for exponent in powers]) == nu,
        ]
    else:
        plus, minus = cp.Variable(len(powers)), cp.Variable(len(powers))
        cost = plus[0] + minus[0]
        constraints += [Sequence(n, order, part).matrix() >> 0 for part in (plus, mu - plus, minus, nu - minus)]
        constraints += [plus - minus == mu - nu, phi.values[0] == 1]
    penalty = phi.integrals([{add(exponent, exponent): 1 for exponent in monomials(p, order)[1:]}])[0]
    return cp.Problem(cp.Minimize(cost + regularization * penalty), constraints)


def solve_monomial(X, family, distance, order, bounds, regularization, solver):
    """The optimal value and the solver's status."""
    problem = monomial_problem(X, family, distance, order, bounds, regularization)
    problem.solve(solver=solver)
    return problem.value, problem.status
