"""Seeded sparse conic problems with known answers, and a checker. Nothing here imports sdpkit.

A problem is min cᵀx with b − Ax in a product of cones, with hundreds to thousands of unknowns.
`verdict_runs.py` solves them, and has the command for a long run.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank

PATTERNS = "banded", "ragged band", "network", "arrow", "random"
# Sums and products of the first two are exact, so a pivot can cancel to zero.
ENTRIES = "integers", "quarters", "decimals", "gaussian"


@dataclass
class Known:
    """The rows are equalities, inequalities, second-order cones and lower triangles by columns.

    Attributes
    ----------
    A, b, c
        Of size 1, and without the √2 of the standard form. `stated` has the problem to solve.
    bracket
        It holds the optimum, and is one number if that is known: inf if infeasible, and −inf if
        unbounded.
    units
        The factors of the rows, the unknowns and the cost in `stated`.
    """

    A: sp.csr_array
    zero: int = 0
    nonneg: int = 0
    soc: list = field(default_factory=list)
    psd: list = field(default_factory=list)
    history: list = field(default_factory=list)
    b: np.ndarray = None
    c: np.ndarray = None
    bracket: tuple = ()
    units: tuple = (1.0, 1.0, 1.0)
    is_well_posed: bool = True

    @property
    def status(self):
        return {np.inf: "infeasible", -np.inf: "unbounded"}.get(self.bracket[0], "optimal")

    def cones(self):
        """The kind, the size and the rows of each second-order and semidefinite cone."""
        start = self.zero + self.nonneg
        for kind, size in [("soc", k) for k in self.soc] + [("psd", k) for k in self.psd]:
            length = size if kind == "soc" else _triangle_size(size)
            yield kind, size, slice(start, start := start + length)

    def multiplicities(self):
        """2 on a row that stands for two entries of a matrix, and else 1."""
        counts = np.ones(self.A.shape[0])
        for kind, size, rows in self.cones():
            if kind == "psd":
                counts[rows] += np.not_equal(*_triangle(size))
        return counts

    def adjoint(self, y):
        return (self.multiplicities() * y) @ self.A

    def inner(self, s, y):
        return float((self.multiplicities() * s) @ y)

    def stated(self):
        """c, A and b of the standard form."""
        rows, columns, cost = self.units
        rows, columns = rows * np.sqrt(self.multiplicities()), columns * np.ones(self.c.size)
        A = sp.diags_array(rows) @ self.A @ sp.diags_array(columns)
        return cost * columns * self.c, sp.csc_array(A), rows * self.b

    def add_rows(self, rows, b, is_equality):
        """After the last row of their kind."""
        at = self.zero if is_equality else self.zero + self.nonneg
        self.A = sp.csr_array(sp.vstack([self.A[:at], sp.csr_array(rows), self.A[at:]]))
        self.b = np.insert(self.b, at, b)
        self.zero += len(b) * is_equality
        self.nonneg += len(b) * (not is_equality)

    def add_unknowns(self, columns, c):
        self.A, self.c = sp.csr_array(sp.hstack([self.A, columns])), np.r_[self.c, c]


def _triangle_size(order):
    return order * (order + 1) // 2


def _triangle(order):
    return np.triu_indices(order)[::-1]


def _between(random, low, high):
    return int(np.exp(random.uniform(np.log(low), np.log(high))))


def _numbers(random, entries, count):
    """None of them is zero."""
    if entries == "gaussian":
        return random.normal(size=count)
    most, divisor = {"integers": (2, 1), "quarters": (8, 4), "decimals": (200, 100)}[entries]
    return random.choice([-1, 1], count) * random.integers(1, most + 1, count) / divisor


def _positive(random, entries, count):
    return 1 + np.abs(_numbers(random, entries, count))


def _matrix(values, rows, columns, shape):
    return sp.csr_array((values, (rows, columns)), shape)


# The matrices.


def _graph(random, nodes):
    """The ends of the edges of a ring with short chords, or of a grid that is wound up."""
    tails = np.tile(np.arange(nodes), 2)
    is_grid = random.random() < 0.5
    chords = np.full(nodes, int(nodes**0.5) + 1) if is_grid else random.integers(2, 6, nodes)
    return tails, (tails + np.r_[np.ones(nodes, dtype=int), chords]) % nodes


def _patterned(random, pattern, entries, count, unknowns):
    """`count` rows, with a few entries each."""
    width = int(random.integers(3, 7))
    along = (np.arange(count) * unknowns // max(count, 1))[:, None]
    if pattern == "banded":
        columns = along + np.arange(width)
    elif pattern == "ragged band":
        # A row may have one entry, and an unknown none.
        columns = along + random.integers(width, size=(count, 3))
    elif pattern == "network":
        columns = along + np.array([0, 1, int(unknowns**0.5)])
    elif pattern == "arrow":
        size, shared = int(random.integers(6, 20)), int(random.integers(1, 6))
        columns = along // size * size + (along + random.integers(size, size=(count, width))) % size
        columns[:, 0] = along[:, 0]
        columns[::3, -1] = -1 - random.integers(shared, size=columns[::3].shape[0])
    else:
        columns = np.hstack([along, random.integers(unknowns, size=(count, 2))])
    is_kept = random.random(columns.shape) < random.choice([0.6, 0.8, 1.0])
    is_kept[:, :2] = True
    places = np.unique(is_kept.nonzero()[0] * unknowns + columns[is_kept] % unknowns)
    values = _numbers(random, entries, places.size)
    return _matrix(values, *np.divmod(places, unknowns), (count, unknowns))


def _bounds(random, unknowns, share):
    """A lower bound on this share of the unknowns, and an upper bound on some of those."""
    lower = (random.random(unknowns) < share).nonzero()[0]
    upper = lower[random.random(lower.size) < random.choice([0.0, 0.3, 1.0])]
    identity = sp.eye_array(unknowns, format="csr")
    return sp.vstack([-identity[lower], identity[upper]])


def _joined(equalities, inequalities, cones, soc=(), psd=()):
    A = sp.csr_array(sp.vstack([equalities, *inequalities, *cones]))
    nonneg = sum(rows.shape[0] for rows in inequalities)
    return Known(A, equalities.shape[0], nonneg, [*map(int, soc)], [*map(int, psd)])


def _with_small_cones(random, pattern, entries, soc_share, psd_share):
    """Each share is the number of such rows for an unknown."""
    most = 500 if pattern == "random" else 1200 if psd_share else 3000
    n = 2 * _between(random, 100, most // 2)
    equal, bounded = random.choice([0, 0.25, 0.5, 0.5]), random.choice([0, 0, 0.5, 1])

    def rows(count):
        return _patterned(random, pattern, entries, int(count), n)

    is_flow = pattern == "network" and equal == 0.5
    if is_flow:
        ends = np.concatenate(_graph(random, n // 2))
        equalities = _matrix(np.repeat([1.0, -1], n), ends, np.tile(np.arange(n), 2), (n // 2, n))
    else:
        equalities = rows(equal * n)
    # There are more rows than unknowns in every part of the pattern.
    spare = random.choice([1.25, 1.5, 2]) - equal - bounded / 2 - (soc_share + psd_share) / 2
    inequalities = [rows(max(spare, 0) * n), _bounds(random, n, bounded)]
    soc = random.integers(3, 8, int(soc_share * n / 5))
    psd = random.integers(2, 6, int(psd_share * n / 8.5))
    cones = [rows(soc.sum()), rows(_triangle_size(psd).sum())]
    if soc_share and random.random() < 0.3:
        soc = np.r_[n // 4, soc]
        cones.insert(0, rows(n // 4))
    known = _joined(equalities, inequalities, cones, soc, psd)
    known.history += ["flows"] if is_flow else []
    return known


def linear(random, pattern, entries):
    return _with_small_cones(random, pattern, entries, 0, 0)


def second_order(random, pattern, entries):
    return _with_small_cones(random, pattern, entries, random.choice([0.5, 1.5]), 0)


def small_lmis(random, pattern, entries):
    return _with_small_cones(random, pattern, entries, random.choice([0, 0, 0.5]), 1.5)


def _one_lmi(random, pattern, entries, order, count):
    """Its entries are on the diagonal and on the edges of a graph with this pattern."""
    nodes = np.arange(order)
    if pattern == "network":
        tails, heads = _graph(random, order)
    elif pattern == "random":
        tails, heads = nodes[1:], random.integers(nodes[1:])
    else:
        tails = np.tile(nodes, 3)
        steps = np.repeat([1, 2, 3], order)
        heads = tails + (random.permutation(steps) if pattern == "ragged band" else steps)
        if pattern == "arrow":
            heads = np.where(steps == 3, order, tails // 4 * 4 + heads % 4)
    is_used = np.eye(order, dtype=bool)
    heads = np.minimum(heads, order - 1)
    is_used[tails, heads] = is_used[heads, tails] = True
    used = is_used[_triangle(order)].nonzero()[0]
    count = min(count, used.size * 2 // 3)
    spread = _matrix(np.ones(used.size), used, np.arange(used.size), (is_used.size, used.size))
    block = spread[: _triangle_size(order)] @ _patterned(
        random, "banded", entries, used.size, count
    )
    equalities = _patterned(random, "banded", entries, random.choice([0, count // 8]), count)
    bounds = _bounds(random, count, random.choice([0, 0, 0.5]))
    return _joined(equalities, [bounds], [block], psd=[order])


def sparse_lmi(random, pattern, entries):
    """For chordal decomposition."""
    order = _between(random, 100, 220)
    return _one_lmi(random, pattern, entries, order, int(order * random.uniform(1, 2)))


def matrix_variable(random, pattern, entries):
    """Its dual, which is always taken, has far more unknowns than equalities."""
    order = _between(random, 25, 90)
    return _one_lmi(random, pattern, entries, order, int(order * random.uniform(0.7, 1.5)))


def wide_lmis(random, pattern, entries):
    """Small blocks that hold far more unknowns than rows, for lifting."""
    n, psd = _between(random, 300, 2000), random.integers(3, 8, random.integers(1, 4))
    size = _triangle_size(psd).sum()
    blocks = _patterned(random, "random", entries, n, size).T
    pattern = "banded" if pattern == "random" else pattern
    equalities = _patterned(random, pattern, entries, random.choice([0, 1, n // 10]), n)
    return _joined(equalities, [_bounds(random, n, 1)], [blocks], psd=psd)


SHAPES = {
    linear: 0.35,
    second_order: 0.15,
    small_lmis: 0.17,
    sparse_lmi: 0.11,
    matrix_variable: 0.11,
    wide_lmis: 0.11,
}


# The answers. Each sets b and c.


def _complementary(random, known, entries):
    """A slack and a dual whose product is zero, and whose sum is inside the cones."""
    size = known.A.shape[0]
    weights, is_active = _positive(random, entries, size), random.random(size) < 0.5
    s, y = weights * ~is_active, weights * is_active
    s[: known.zero], y[: known.zero] = 0.0, _numbers(random, entries, known.zero)
    for kind, order, rows in known.cones():
        if kind == "psd":
            is_diagonal = np.equal(*_triangle(order))
            s[rows] *= is_diagonal
            y[rows] *= is_diagonal
            continue
        on_edge = np.zeros(order)
        on_edge[0], on_edge[1 + random.choice(order - 1, 2, replace=False)] = 1.25, (0.75, -1)
        s[rows], y[rows] = on_edge, np.r_[on_edge[0], -on_edge[1:]]
    return s, y


def _inside(random, known, entries):
    """A point inside the cones, which is zero on the equalities and keeps a block's pattern."""
    point = _positive(random, entries, known.A.shape[0])
    point[: known.zero] = 0.0
    is_used = np.diff(known.A.indptr) > 0
    for kind, order, rows in known.cones():
        others = _numbers(random, entries, rows.stop - rows.start) * is_used[rows] / 4
        if kind == "soc":
            point[rows] = np.r_[point[rows][0] + np.abs(others[1:]).sum(), others[1:]]
            continue
        i, j = _triangle(order)
        sizes = np.abs(others) * (i != j)
        dominant = (np.bincount(i, sizes) + np.bincount(j, sizes))[i] + point[rows]
        point[rows] = np.where(i == j, dominant, others)
    return point


def _runs(random, vector):
    """Rows that sum to the vector, each with a run of its entries."""
    places, length = vector.nonzero()[0], int(random.integers(4, 16))
    rows = np.arange(places.size) // length
    return _matrix(vector[places], rows, places, (rows.max(initial=-1) + 1, vector.size))


def _cancelled(vector):
    return np.where(np.abs(vector) < 1e-12, 0.0, vector)


def from_inner_points(random, known, entries):
    """The problem and its dual have an interior. The objectives there bracket the optimum."""
    x, y = _numbers(random, entries, known.A.shape[1]), _inside(random, known, entries)
    y[: known.zero] = _numbers(random, entries, known.zero)
    known.b, known.c = known.A @ x + _inside(random, known, entries), -known.adjoint(y)
    known.bracket = -known.inner(known.b, y), float(known.c @ x)
    return x


def planted(random, known, entries):
    """The optimum is chosen. Further unknowns and equalities give each side an interior.

    The unknowns can add y to the slack, and the equalities' multipliers can add the slack to y.
    """
    s, y = _complementary(random, known, entries)
    known.b, known.c = np.zeros(s.size), np.zeros(known.A.shape[1])
    columns = -_runs(random, y * (np.arange(y.size) >= known.zero)).T
    rows = -_runs(random, _cancelled(known.adjoint(s)))
    s, y = (np.insert(one, known.zero, np.zeros(rows.shape[0])) for one in (s, y))
    columns = sp.csr_array(columns)
    gap = sp.csr_array((rows.shape[0], columns.shape[1]))
    columns = sp.vstack([columns[: known.zero], gap, columns[known.zero :]])
    known.add_rows(rows, np.zeros(rows.shape[0]), is_equality=True)
    known.add_unknowns(columns, np.zeros(columns.shape[1]))
    x = _numbers(random, entries, known.c.size)
    known.b, known.c = known.A @ x + s, -known.adjoint(y)
    known.bracket = (float(known.c @ x),) * 2


def infeasible(random, known, entries):
    """Further inequalities contradict a sum of all rows, or in exact data a sum of a few."""
    x, y = from_inner_points(random, known, entries), _inside(random, known, entries)
    y[: known.zero] = _numbers(random, entries, known.zero)
    if entries in ENTRIES[:2] and known.nonneg > 20 and random.random() < 0.5:
        first = known.zero + random.integers(known.nonneg - 10)
        y[:first] = y[first + 10 :] = 0.0
        known.history.append("small conflict")
    rows = -_runs(random, _cancelled(known.adjoint(y)))
    if not rows.shape[0]:
        rows = sp.csr_array((1, x.size))
    room = known.inner(known.b - known.A @ x, y) / rows.shape[0]
    known.add_rows(rows, rows @ x - np.ceil(room * random.choice([1.1, 2])), is_equality=False)
    known.c = known.c - rows.sum(axis=0)
    known.bracket = np.inf, np.inf


def unbounded(random, known, entries):
    """Further unknowns complete a ray along which every slack grows."""
    from_inner_points(random, known, entries)
    ray = _numbers(random, entries, known.c.size)
    columns = -_runs(random, _cancelled(known.A @ ray + _inside(random, known, entries))).T
    costs = _numbers(random, entries, columns.shape[1])
    excess = (known.c @ ray + costs.sum()) / costs.size
    known.add_unknowns(columns, costs - np.ceil(excess + 0.1 * abs(excess) + 1))
    known.bracket = -np.inf, -np.inf


ANSWERS = {from_inner_points: 0.4, planted: 0.36, infeasible: 0.12, unbounded: 0.12}


# Changes that keep the answer, or turn it round.


def dualised(random, known, entries):
    """Unknowns in their cones, with an equality for each former unknown."""
    size, counts = known.b.size, known.multiplicities()
    equalities = sp.csr_array(known.A.T @ sp.diags_array(counts))
    in_cones = -sp.eye_array(size, format="csr")[known.zero :]
    known.A = sp.csr_array(sp.vstack([equalities, in_cones]))
    known.b, known.c = np.r_[-known.c, np.zeros(size - known.zero)], counts * known.b
    known.zero, known.bracket = equalities.shape[0], (-known.bracket[1], -known.bracket[0])


def slack_variables(random, known, entries):
    """Each row of a cone becomes an unknown, which an equality defines."""
    zero, (size, n) = known.zero, known.A.shape
    own = sp.eye_array(size, format="csr")[:, zero:]
    known.add_unknowns(own, np.zeros(size - zero))
    in_cones = sp.hstack([sp.csr_array((size - zero, n)), -own[zero:]])
    known.A = sp.csr_array(sp.vstack([known.A, in_cones]))
    known.b, known.zero = np.r_[known.b, np.zeros(size - zero)], size


def _sums_of_equalities(random, known, count):
    """Each is a sum of two neighbours, with small whole weights."""
    first = random.integers(known.zero - 1, size=count)
    places = np.tile(np.arange(count), 2), np.r_[first, first + 1]
    sums = _matrix(_numbers(random, "integers", 2 * count), *places, (count, known.b.size))
    return sums @ known.A, sums @ known.b


def dependent_equalities(random, known, entries):
    known.add_rows(*_sums_of_equalities(random, known, _between(random, 1, 20)), is_equality=True)


def forced_bounds(random, known, entries):
    """Further unknowns have lower bounds, and equalities hold only where all are at them."""
    count, n = _between(random, 4, 40), known.c.size
    lowest = _numbers(random, entries, count) * (random.random(count) < random.choice([0, 1]))
    rows = random.choice(np.diff(known.A.indptr).nonzero()[0], (2, count))
    places = rows.ravel(), np.tile(np.arange(count), 2)
    columns = _matrix(_numbers(random, entries, 2 * count), *places, (known.b.size, count))
    costs = _numbers(random, entries, count)
    known.add_unknowns(columns, costs)
    known.b = known.b + columns @ lowest
    known.bracket = tuple(end + float(costs @ lowest) for end in known.bracket)
    sums = _runs(random, np.r_[np.zeros(n), _positive(random, entries, count)])
    totals = sums[:, n:] @ lowest
    if known.zero > 1 and random.random() < 0.5:
        # No single row then shows that the unknowns are forced.
        others, constants = _sums_of_equalities(random, known, totals.size)
        sums, totals = sums + others, totals + constants
    known.add_rows(sums, totals, is_equality=True)
    known.add_rows(-sp.eye_array(n + count, format="csr")[n:], -lowest, is_equality=False)
    known.is_well_posed = False


def opposed_inequalities(random, known, entries):
    """Some equalities become two inequalities each, one of them three times as large."""
    count = min(_between(random, 1, 20), known.zero)
    rows, b = known.A[known.zero - count : known.zero], known.b[known.zero - count : known.zero]
    known.zero, known.nonneg = known.zero - count, known.nonneg + count
    known.add_rows(-3 * rows, -3 * b, is_equality=False)
    known.is_well_posed = False


def other_units(random, known, entries):
    decades = random.choice([1, 2, 4])

    def factors(count):
        return 10.0 ** random.integers(-decades, decades + 1, count)

    rows = factors(known.b.size)
    for kind, order, own in known.cones():
        roots = np.sqrt(factors(order))
        rows[own] = rows[own][0] if kind == "soc" else np.outer(roots, roots)[_triangle(order)]
    known.units = rows, factors(known.c.size), factors(1)[0]


def shuffled(random, known, entries):
    order = random.permutation(known.c.size)
    known.A, known.c = known.A[:, order], known.c[order]


def _drawn(random, chances):
    return list(chances)[random.choice(len(chances), p=list(chances.values()))]


def _has_a_dependence(known):
    """Among the equalities or the unknowns, so that the answer rests on exact cancellation."""
    if {"flows", "dependent_equalities", "small conflict"} & set(known.history):
        return True
    for rows in (known.A[: known.zero], known.A.T):
        rows = sp.csr_matrix(rows.tocoo())
        # SciPy 1.13 takes only 32-bit indices here.
        rows.indices, rows.indptr = rows.indices.astype("i"), rows.indptr.astype("i")
        if rows.nnz and structural_rank(rows) < np.count_nonzero(np.diff(rows.indptr)):
            return True
    return False


def sparse_problem(seed):
    random = np.random.default_rng(seed)
    shape, answer = _drawn(random, SHAPES), _drawn(random, ANSWERS)
    pattern, entries = str(random.choice(PATTERNS)), str(random.choice(ENTRIES))
    known = shape(random, pattern, entries)
    known.history[:0] = shape.__name__, pattern, entries, answer.__name__
    answer(random, known, entries)

    def maybe(change, chance):
        if is_drawn := random.random() < chance:
            change(random, known, entries)
            known.history.append(change.__name__)
        return is_drawn

    # The dual of the other shapes is either huge, or dense in its equalities.
    is_small = shape in (linear, second_order, small_lmis) and known.b.size < 3000
    if not maybe(dualised, 1 if shape is matrix_variable else 0.2 * is_small):
        maybe(slack_variables, 0.2 * is_small)
    maybe(dependent_equalities, 0.15 * (known.zero > 1))
    maybe(forced_bounds, 0.25 * (answer is planted))
    maybe(opposed_inequalities, 0.1 * (answer is planted and known.zero > 0))
    maybe(shuffled, 0.3 * (shape is not matrix_variable))
    has_units = maybe(other_units, 0.25)
    if entries != "gaussian":
        # Each number is the double nearest to its exact decimal.
        known.A.data, known.b, known.c = (np.round(v, 9) for v in (known.A.data, known.b, known.c))
    known.A.data = _cancelled(known.A.data)
    known.A.eliminate_zeros()
    if (has_units or entries not in ENTRIES[:2]) and _has_a_dependence(known):
        known.is_well_posed = False
        known.history.append("dependent only to rounding")
    return known


# The checker.


def _cone_miss(known, vector, terms):
    """How far a vector is outside the cones, beside the sizes of its terms."""
    flat = slice(known.zero, known.zero + known.nonneg)
    worst = (-vector[flat] / terms[flat]).max(initial=0)
    for kind, order, rows in known.cones():
        own = vector[rows]
        if kind == "soc":
            worst = max(worst, (np.linalg.norm(own[1:]) - own[0]) / terms[rows].max())
        else:
            lower = np.zeros((order, order))
            lower[_triangle(order)] = own
            worst = max(worst, -np.linalg.eigvalsh(lower)[0] / terms[rows].max())
    return worst


def violation(known, x, floor=1e-3):
    """The worst miss of a constraint, beside its terms and `floor`. Typical terms are 1."""
    slack, terms = known.b - known.A @ x, np.abs(known.b) + abs(known.A) @ np.abs(x) + floor
    equalities = (np.abs(slack) / terms)[: known.zero].max(initial=0)
    return max(equalities, _cone_miss(known, slack, terms))


def dual_violation(known, y):
    terms = np.abs(known.c) + np.abs(y) @ abs(known.A) + 1
    residual = (np.abs(known.adjoint(y) + known.c) / terms).max()
    return max(residual, _cone_miss(known, y, np.abs(y) + 1))


def judged(known, status, x, y, bounds, notes):
    """ "right", "undecided", or what is false, for a solve of `stated` at a tolerance of 1e-6.

    Where the optimum is only bracketed, the dual point must show that x attains it.
    """
    if status == "failed" or (status == "inaccurate" and not known.is_well_posed):
        return "undecided"
    if known.status != ("optimal" if status == "inaccurate" else status):
        return f"{status}, though it is {known.status}"
    if known.status != "optimal":
        return "right"
    rows, columns, cost = known.units
    x, (low, high) = np.asarray(x) * columns, known.bracket
    value = float(known.c @ x)
    size = max(abs(value), 1)
    error = max(low - value, value - high) / size
    if not error <= (1e-5 if status == "optimal" else 0.02):
        return f"{status}, with an objective that is off by {error:.0e}"
    if status == "inaccurate":
        return "undecided"
    if not (bounds[0] / cost - 1e-6 * size <= high and low <= bounds[1] / cost + 1e-6 * size):
        return "bounds that exclude the optimum"
    said = " ".join(notes)
    # Equalities pass the rounding of their terms on to a bound at 0, which has none of its own.
    miss = violation(known, x, 0.1 if "rounding" in said or "misses" in said else 1e-3)
    if not miss <= (1e-5 if "misses the constraints" in said else 1e-9):
        return f"optimal, at a point that misses by {miss:.0e}"
    if low < high:
        y = np.asarray(y) * rows / np.sqrt(known.multiplicities()) / cost
        miss = max(dual_violation(known, y), abs(value + known.inner(known.b, y)) / size)
        if not miss <= 1e-5:
            return f"optimal, with a dual point that misses by {miss:.0e}"
    return "right"
