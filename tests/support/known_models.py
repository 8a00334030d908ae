"""Seeded models with known optima, built from convex functions at sizes from 1e-9 to 1e9.

A piece has a convex f, a point z and the slope g of f there. Then z minimises f on the half-space
gᵀx ≥ gᵀz, and maximises gᵀx on f(x) ≤ f(z). A model is a sum of pieces with unknowns of their own.

    python tests/support/known_models.py model|cvxpy COUNT [--first N] [--backend NAME] [--each]
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import sdpkit

ORDER = 3
# An answer is right within this, relatively. It is ten times the tolerance that is asked for.
ERROR = 1e-5
WEIGHTS = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -0.3], [0.0, -0.3, 3.0]])
FIXED = np.array([1.0, -2.0, 0.5])


class Function(NamedTuple):
    """A convex function, or minus a concave one. `stated` takes a library, x and the size of x."""

    name: str
    domain: str
    value: Callable
    slope: Callable
    stated: Callable
    is_nonnegative: bool = True


def _norm(order):
    return lambda x, s: np.linalg.norm(x, order)


def _peak(x):
    return (np.abs(x) == np.abs(x).max()) * np.sign(x)


def _eigenvector_square(X, index):
    vector = np.linalg.eigh(X)[1][:, index]
    return np.outer(vector, vector)


def _singular_pairs(X, count):
    left, _, right = np.linalg.svd(X)
    return left[:, :count] @ right[:count]


def _positive(value):
    return lambda x, s: value(x) if x.min() > 0 else np.inf


def _definite(value):
    return lambda X, s: value(X) if np.linalg.eigvalsh(X)[0] > 0 else np.inf


def _power_of_norm(order):
    return lambda x, s: np.sign(x) * (np.abs(x) / np.linalg.norm(x, order)) ** (order - 1)


def _huber(x, s):
    return np.where(np.abs(x) <= s, x**2, 2 * s * np.abs(x) - s**2).sum()


def _inverse_form(X):
    return FIXED @ np.linalg.solve(X, FIXED)


def _squared_solution(X, s):
    solved = np.linalg.solve(X, FIXED)
    return -np.outer(solved, solved)


# fmt: off
SHARED = [
    Function("sum_squares", "vector", lambda x, s: x @ x, lambda x, s: 2 * x,
             lambda k, x, s: k.sum_squares(x)),
    Function("distance squared", "vector", lambda x, s: ((x - s * FIXED) ** 2).sum(),
             lambda x, s: 2 * (x - s * FIXED),
             lambda k, x, s: k.sum_squares(x - s * FIXED.reshape(x.shape))),
    Function("matrix squares", "symmetric", lambda X, s: (X**2).sum(), lambda X, s: 2 * X,
             lambda k, X, s: k.sum_squares(X)),
    Function("quad_form", "vector", lambda x, s: x @ WEIGHTS @ x, lambda x, s: 2 * WEIGHTS @ x,
             lambda k, x, s: k.quad_form(x, WEIGHTS)),
    Function("norm 2", "vector", _norm(2), _power_of_norm(2), lambda k, x, s: k.norm(x, 2)),
    Function("norm 1", "vector", _norm(1), lambda x, s: np.sign(x), lambda k, x, s: k.norm(x, 1)),
    Function("norm inf", "vector", _norm(np.inf), lambda x, s: _peak(x),
             lambda k, x, s: k.norm(x, "inf")),
    Function("norm fro", "matrix", _norm("fro"), lambda X, s: X / np.linalg.norm(X),
             lambda k, X, s: k.norm(X, "fro")),
    Function("spectral", "matrix", _norm(2), lambda X, s: _singular_pairs(X, 1),
             lambda k, X, s: k.norm(X, 2)),
    Function("nuclear", "matrix", _norm("nuc"), lambda X, s: _singular_pairs(X, ORDER),
             lambda k, X, s: k.norm(X, "nuc")),
    Function("lambda_max", "definite", lambda X, s: np.linalg.eigvalsh(X)[-1],
             lambda X, s: _eigenvector_square(X, -1), lambda k, X, s: k.lambda_max(X), False),
    Function("lambda_min", "definite", lambda X, s: -np.linalg.eigvalsh(X)[0],
             lambda X, s: -_eigenvector_square(X, 0), lambda k, X, s: -k.lambda_min(X), False),
    Function("inv_pos", "positive", _positive(lambda x: (1 / x).sum()), lambda x, s: -(x**-2.0),
             lambda k, x, s: sum(k.inv_pos(x[i]) for i in range(ORDER))),
    Function("log_det", "definite", _definite(lambda X: -np.linalg.slogdet(X)[1]),
             lambda X, s: -np.linalg.inv(X), lambda k, X, s: -k.log_det(X), False),
]
ONLY_IN_CVXPY = [
    Function("square", "vector", lambda x, s: x @ x, lambda x, s: 2 * x,
             lambda k, x, s: k.sum(k.square(x))),
    Function("power 3", "positive", lambda x, s: (np.abs(x) ** 3).sum(), lambda x, s: 3 * x**2,
             lambda k, x, s: k.sum(k.power(x, 3))),
    Function("power 4", "vector", lambda x, s: (x**4).sum(), lambda x, s: 4 * x**3,
             lambda k, x, s: k.sum(k.power(x, 4))),
    Function("power 1.5", "positive", lambda x, s: (np.abs(x) ** 1.5).sum(),
             lambda x, s: 1.5 * x**0.5, lambda k, x, s: k.sum(k.power(x, 1.5))),
    Function("power -2", "positive", _positive(lambda x: (x**-2.0).sum()),
             lambda x, s: -2 * x**-3.0, lambda k, x, s: k.sum(k.power(x, -2))),
    Function("sqrt", "positive", _positive(lambda x: -np.sqrt(x).sum()),
             lambda x, s: -0.5 / np.sqrt(x), lambda k, x, s: -k.sum(k.sqrt(x)), False),
    Function("geo_mean", "positive", _positive(lambda x: -(x.prod() ** (1 / ORDER))),
             lambda x, s: -(x.prod() ** (1 / ORDER)) / ORDER / x,
             lambda k, x, s: -k.geo_mean(x), False),
    Function("harmonic_mean", "positive", _positive(lambda x: -ORDER / (1 / x).sum()),
             lambda x, s: -ORDER / (x * (1 / x).sum()) ** 2,
             lambda k, x, s: -k.harmonic_mean(x), False),
    Function("inv_prod", "positive", _positive(lambda x: 1 / x.prod()),
             lambda x, s: -1 / x.prod() / x, lambda k, x, s: k.inv_prod(x)),
    Function("quad_over_lin", "positive", _positive(lambda x: x[1:] @ x[1:] / x[0]),
             lambda x, s: np.r_[-x[1:] @ x[1:] / x[0], 2 * x[1:]] / x[0],
             lambda k, x, s: k.quad_over_lin(x[1:], x[0])),
    Function("squares over a constant", "vector", lambda x, s: x @ x / s, lambda x, s: 2 * x / s,
             lambda k, x, s: k.quad_over_lin(x, s)),
    Function("huber", "vector", _huber, lambda x, s: 2 * x.clip(-s, s),
             lambda k, x, s: k.sum(k.huber(x, s))),
    Function("norm 3", "vector", _norm(3), _power_of_norm(3), lambda k, x, s: k.pnorm(x, 3)),
    Function("abs", "vector", _norm(1), lambda x, s: np.sign(x), lambda k, x, s: k.sum(k.abs(x))),
    Function("pos", "positive", lambda x, s: x.clip(0).sum(), lambda x, s: np.ones(ORDER),
             lambda k, x, s: k.sum(k.pos(x))),
    Function("max", "positive", lambda x, s: x.max(), lambda x, s: _peak(x),
             lambda k, x, s: k.max(x), False),
    Function("sum_largest", "positive", lambda x, s: np.sort(x)[1:].sum(),
             lambda x, s: 1.0 * (x > x.min()), lambda k, x, s: k.sum_largest(x, ORDER - 1), False),
    Function("lambda_sum_largest", "definite", lambda X, s: np.linalg.eigvalsh(X)[1:].sum(),
             lambda X, s: np.eye(ORDER) - _eigenvector_square(X, 0),
             lambda k, X, s: k.lambda_sum_largest(X, ORDER - 1), False),
    Function("matrix_frac", "definite", _definite(_inverse_form), _squared_solution,
             lambda k, X, s: k.matrix_frac(FIXED, X)),
    Function("tr_inv", "definite", _definite(lambda X: np.trace(np.linalg.inv(X))),
             lambda X, s: -np.linalg.matrix_power(X, -2), lambda k, X, s: k.tr_inv(X), False),
]
# fmt: on
FUNCTIONS = {"model": SHARED, "cvxpy": SHARED + ONLY_IN_CVXPY}
USES = ["cost", "cost", "constraint", "constraint", "squared", "conflict"]


class Piece(NamedTuple):
    """`use` is one of `USES`. A conflict asks for the half-space, and for f below its least."""

    function: Function
    use: str
    size: float
    point: np.ndarray
    weight: float
    has_parameter: bool

    @property
    def direction(self):
        slope = self.function.slope(self.point, self.size)
        return slope / np.abs(slope).max()

    @property
    def level(self):
        least = self.function.value(self.point, self.size)
        return least - 0.1 * abs(least) * (self.use == "conflict")

    def reach(self, x):
        return float((self.direction * x).sum())

    def cost(self, x):
        if self.use == "constraint":
            return -self.weight * self.reach(x)
        return self.weight * self.function.value(x, self.size) ** (1 + (self.use == "squared"))

    def miss(self, x):
        """By what fraction x misses its constraint."""
        if self.use == "constraint":
            return (self.function.value(x, self.size) - self.level) / abs(self.level)
        sizes = np.abs(self.direction * x).sum() + abs(self.reach(self.point))
        return (self.reach(self.point) - self.reach(x)) / sizes


def _point(random, domain):
    if domain in ("vector", "positive"):
        signs = random.choice([-1.0, 1.0], ORDER) if domain == "vector" else 1.0
        return signs * random.uniform(0.5, 2.0, ORDER)
    M = random.normal(size=(ORDER, ORDER))
    return {"matrix": M, "symmetric": M + M.T, "definite": M @ M.T / ORDER + np.eye(ORDER) / 2}[
        domain
    ]


def known_model(seed, library):
    """Its pieces. Half of the sums weigh each piece so that all count in the cost."""
    random, functions = np.random.default_rng([seed, len(library)]), FUNCTIONS[library]
    count, is_weighted = random.choice([1, 1, 2, 3]), random.random() < 0.5
    pieces = []
    for _ in range(count):
        function, use = functions[random.integers(len(functions))], str(random.choice(USES))
        if use == "squared" and not function.is_nonnegative:
            use = "cost"
        if function.name == "log_det" and count > 1:
            use = "constraint"
        size = 10 ** random.uniform(-9, 9)
        point = size * _point(random, function.domain)
        piece = Piece(function, use, size, point, 1.0, random.random() < 0.3)
        weight = 1 / abs(piece.cost(point)) if is_weighted and count > 1 else 1.0
        pieces.append(piece._replace(weight=weight))
    return pieces


def _parts(kit, piece, x, reach, parameter):
    """The piece's cost and constraints. `reach` is the library's own gᵀx."""
    f = piece.function.stated(kit, x, piece.size)
    has_level = piece.use in ("constraint", "conflict")
    if piece.has_parameter and piece.function.name != "log_det":
        level, least = parameter(piece.level), parameter(piece.reach(piece.point))
    else:
        level, least = piece.level, piece.reach(piece.point)
    constraints = [f <= level] if has_level else []
    constraints += [] if piece.use == "constraint" else [reach >= least]
    cost = -reach if has_level else kit.sum_squares(f) if piece.use == "squared" else f
    return piece.weight * cost, constraints


def solved_as_model(pieces, backend, **options):
    """The status, the objective and each piece's x."""
    model, unknowns, costs = sdpkit.Model(), [], []

    def parameter(value):
        return model.parameter(f"p{len(model.parameters)}", value)

    for number, piece in enumerate(pieces):
        direction = piece.direction.reshape(ORDER, -1)
        is_symmetric = piece.function.domain in ("symmetric", "definite")
        name = f"x{number}"
        x = model.symmetric(name, ORDER) if is_symmetric else model.matrix(name, *direction.shape)
        cost, constraints = _parts(sdpkit, piece, x, sdpkit.inner(direction, x), parameter)
        model.add(*constraints)
        unknowns.append(x)
        costs.append(cost)
    model.minimize(sum(costs))
    found = sdpkit.solve(model, backend, **options)
    has_point = found.status in ("optimal", "inaccurate")
    return found, found.objective, [found[x] for x in unknowns] if has_point else None


def solved_in_cvxpy(pieces, backend, **options):
    import cvxpy as cp

    import sdpkit.cvxpy

    unknowns, costs, constraints = [], [], []
    for piece in pieces:
        is_symmetric = piece.function.domain in ("symmetric", "definite")
        x = cp.Variable(piece.point.shape, symmetric=is_symmetric)
        reach = cp.sum(cp.multiply(piece.direction, x))
        cost, own = _parts(cp, piece, x, reach, lambda value: cp.Parameter(value=value))
        unknowns.append(x)
        costs.append(cost)
        constraints += own
    problem = cp.Problem(cp.Minimize(sum(costs)), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            sdpkit.cvxpy.solve(problem, backend, **options)
        except cp.SolverError:
            return None, np.nan, None
    return problem.solver_stats.extra_stats, problem.value, [x.value for x in unknowns]


SOLVED = {"model": solved_as_model, "cvxpy": solved_in_cvxpy}


def judged(pieces, status, objective, points):
    """ "right", "undecided", or what is false."""
    is_feasible = all(piece.use != "conflict" for piece in pieces)
    if status in ("failed", "inaccurate"):
        return "undecided"
    if status != ("optimal" if is_feasible else "infeasible"):
        return f"false status {status}"
    if not is_feasible:
        return "right"
    pairs = [(p, np.reshape(x, p.point.shape)) for p, x in zip(pieces, points, strict=True)]
    optimum = sum(piece.cost(piece.point) for piece in pieces)
    # The weighted pieces may cancel, and an optimum of 0 is measured against them.
    scale = max(abs(optimum), 1e-3 * sum(abs(piece.cost(piece.point)) for piece in pieces))
    if not abs(objective - optimum) <= ERROR * scale:
        return f"false optimum {objective:.7g}, for {optimum:.7g}"
    if not abs(sum(piece.cost(x) for piece, x in pairs) - objective) <= 1e-9 * scale:
        return "false objective: it is not the cost at the point"
    if not (miss := max(piece.miss(x) for piece, x in pairs)) <= ERROR:
        return f"false point: it misses a constraint by {miss:.0e}"
    return "right"


def outcome_of(seed, library, backend="native", **options):
    pieces = known_model(seed, library)
    found, objective, points = SOLVED[library](pieces, backend, **options)
    return found, judged(pieces, found.status if found else "failed", objective, points)


def described(seed, library):
    pieces = known_model(seed, library)
    return "; ".join(f"{p.function.name} as {p.use} at {p.size:.0e}" for p in pieces)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("library", choices=SOLVED)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--backend", default="native")
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--each", action="store_true", help="list the undecided too")
    flags, counts = parser.parse_args(), Counter()
    for seed in range(flags.first, flags.first + flags.count):
        found, outcome = outcome_of(seed, flags.library, flags.backend, time_limit=flags.time_limit)
        counts[outcome.split()[0]] += 1
        counts["retried"] += bool(found and found.trace.attempts > 1)
        if outcome.startswith("false") or (flags.each and outcome != "right"):
            print(f"{seed}: {outcome}: {described(seed, flags.library)}")
    print(dict(counts))


if __name__ == "__main__":
    main()
