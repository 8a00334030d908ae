"""Seeded conic problems with known answers, changes that keep the answer, and a checker.

Nothing here imports sdpkit. A problem is min cᵀx with F[0] + Σ xⱼ·F[j] in a cone, for each block.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg


@dataclass
class Known:
    """`blocks` are (kind, F). `optimum` is inf if infeasible, and −inf if unbounded.

    `unit` is the objective's size where the optimum is 0.
    """

    c: np.ndarray
    blocks: list
    optimum: float
    is_well_posed: bool = True
    history: list = field(default_factory=list)
    unit: float = 1.0


def value(F, x):
    return F[0] + np.tensordot(x, F[1:], 1)


def _planted(random, kind, size):
    """A complementary slack and dual, and an interior point of the cone."""
    weights, is_active = random.uniform(0.5, 2, size), random.permutation(size) % 2 == 0
    if kind == "soc":
        tail = random.normal(size=size - 1)
        tail /= np.linalg.norm(tail)
        return np.r_[1, tail], np.r_[1, -tail], np.eye(size)[0]
    parts = weights * ~is_active, weights * is_active, np.ones(size)
    return parts if kind == "nonneg" else tuple(map(np.diag, parts))


def _sparse(random, shape, density):
    F = random.normal(size=shape) * (random.random(shape) < density)
    return F + F.transpose(0, 2, 1) if len(shape) == 3 else F


def in_lmi_form(random, is_feasible):
    """Both it and its dual have an interior, or else a certificate or a ray that is interior."""
    count, density = int(random.integers(2, 7)), random.choice([0.15, 0.3, 1.0])
    sizes = [("psd", int(size)) for size in random.integers(2, 6, random.integers(1, 3))]
    sizes += [(kind, int(random.integers(2, 5))) for kind in ("nonneg", "soc")][
        : random.integers(3)
    ]
    slacks, duals, centres = zip(*(_planted(random, *one) for one in sizes), strict=True)
    Fs = [_sparse(random, (count + 1, *centre.shape), density) for centre in centres]

    def products(sides):
        return sum(np.tensordot(F, y, y.ndim) for F, y in zip(Fs, sides, strict=True))

    x = random.normal(size=count) * (random.random(count) < 0.8)
    if is_feasible:
        for F, slack, centre in zip(Fs, slacks, centres, strict=True):
            F[1] = 3 * centre - slack
        share = products(duals)[1] / products(centres)[1]
        level = [share * centre - dual for centre, dual in zip(centres, duals, strict=True)]
    else:
        level = centres
    # One diagonal entry of each F[j] makes it orthogonal to `level`.
    pivot = np.abs(level[0].diagonal()).argmax()
    Fs[0][1:, pivot, pivot] -= products(level)[1:] / level[0][pivot, pivot]
    for F, slack in zip(Fs, slacks, strict=True):
        F[np.abs(F) < 1e-12] = 0.0
        F[0] = slack - np.tensordot(x, F[1:], 1) if is_feasible else F[0]
    if not is_feasible:
        Fs[0][0, pivot, pivot] -= products(centres)[0] + random.uniform(0.1, 2)
        duals = [dual + centre for dual, centre in zip(duals, centres, strict=True)]
    c = products(duals)[1:]
    blocks = [(kind, F) for (kind, _), F in zip(sizes, Fs, strict=True)]
    rank = np.linalg.matrix_rank(np.hstack([F[1:].reshape(count, -1) for F in Fs]), 1e-3)
    known = Known(c, blocks, float(c @ x) if is_feasible else np.inf, rank == count)
    if is_feasible and random.random() < 0.2:
        _remove_the_interior(random, known, x)
    return known


def _remove_the_interior(random, known, x):
    """A further row of the first block, with a zero on the diagonal, that vanishes at x."""
    F = np.pad(known.blocks[0][1], ((0, 0), (0, 1), (0, 1)))
    F[2:, -1, 0] = F[2:, 0, -1] = random.integers(-2, 3, x.size - 1)
    F[0, -1, 0] = F[0, 0, -1] = -F[1:, -1, 0] @ x
    known.blocks[0], known.is_well_posed = ("psd", F), False
    known.history.append("no interior")


def weakly_infeasible(random):
    """Zeros spread along the diagonal until they meet the 1."""
    order = int(random.integers(2, 5))
    F = np.zeros((order, order, order))
    F[0, order - 2, order - 1] = F[0, order - 1, order - 2] = 1.0
    for j in range(1, order):
        F[j, j, j] = 1.0
        if j < order - 1:
            F[j, j - 1, -1] = F[j, -1, j - 1] = 1.0
    return Known(np.zeros(order - 1), [("psd", F)], np.inf, False, ["weakly infeasible"])


def dualised(known):
    """Matrix variables in their cones, with an equality for each former unknown."""
    bases = []
    for kind, F in known.blocks:
        basis = np.eye(F[0].size).reshape(-1, *F[0].shape)
        if kind == "psd":
            basis = np.sign(basis + basis.transpose(0, 2, 1))[np.tri(len(F[0]), dtype=bool).ravel()]
        bases.append(basis)
    pairs = list(zip(known.blocks, bases, strict=True))
    products = np.vstack([B.reshape(len(B), -1) @ F.reshape(len(F), -1).T for (_, F), B in pairs])
    blocks, start = [("zero", np.vstack([-known.c, products[:, 1:]]))], 1
    for (kind, _), basis in pairs:
        F = np.zeros((len(products) + 1, *basis.shape[1:]))
        F[start : (start := start + len(basis))] = basis
        blocks.append((kind, F))
    history = [*known.history, "primal form"]
    return Known(products[:, 0], blocks, -known.optimum, known.is_well_posed, history)


# Changes that keep the answer.


def _more_unknowns(known, count):
    known.c = np.r_[known.c, np.zeros(count)]
    padded = lambda F: np.concatenate([F, np.zeros((count, *F.shape[1:]))])  # noqa: E731
    known.blocks = [(kind, padded(F)) for kind, F in known.blocks]


def _change_blocks(known, kind, change):
    known.blocks = [(own, change(F) if own == kind else F) for own, F in known.blocks]


def _congruence(F, T):
    G = T @ F @ T.T
    return (G + G.transpose(0, 2, 1)) / 2


def orthogonal_bases(random, known):
    turn = lambda order: np.linalg.qr(random.normal(size=(order, order)))[0]  # noqa: E731
    _change_blocks(known, "psd", lambda F: _congruence(F, turn(len(F[0]))))


def half_turns(random, known):
    """Made with sin π, which leaves dust where zeros were meant."""

    def turned(F):
        T, plane = np.eye(len(F[0])), random.choice(len(F[0]), 2, replace=False)
        T[np.ix_(plane, plane)] = [[np.cos(np.pi), -np.sin(np.pi)], [np.sin(np.pi), np.cos(np.pi)]]
        return _congruence(F, T)

    _change_blocks(known, "psd", turned)


def mixed_unknowns(random, known):
    T = np.linalg.qr(random.normal(size=(known.c.size,) * 2))[0]
    known.c = T @ known.c
    known.blocks = [
        (k, np.concatenate([F[:1], np.tensordot(T, F[1:], 1)])) for k, F in known.blocks
    ]


def slack_variables(random, known):
    """The first block that is no equality becomes a variable of its own."""
    number = next(i for i, (kind, _) in enumerate(known.blocks) if kind != "zero")
    kind, F = known.blocks[number]
    places = np.tril_indices(len(F[0])) if kind == "psd" else (np.arange(F[0].size),)
    count = places[0].size
    _more_unknowns(known, count)
    own = np.zeros_like(F := known.blocks[number][1])
    own[(np.arange(-count, 0), *places)] = own[(np.arange(-count, 0), *places[::-1])] = 1.0
    known.blocks[number] = kind, own
    known.blocks.append(("zero", (F - own)[(slice(None), *places)]))


def complex_embedding(random, known):
    def embedded(F):
        U = np.diag(np.exp(2j * np.pi * random.integers(8, size=len(F[0])) / 8))
        G = U @ F @ U.conj().T
        return _congruence(np.block([[G.real, -G.imag], [G.imag, G.real]]), np.eye(2 * len(U)))

    _change_blocks(known, "psd", lambda F: embedded(F) if len(F[0]) < 5 else F)


def joined_blocks(random, known):
    own = [F for kind, F in known.blocks if kind == "psd"]
    joined = np.array([scipy.linalg.block_diag(*parts) for parts in zip(*own, strict=True)])
    known.blocks = [one for one in known.blocks if one[0] != "psd"] + [("psd", joined)]


def dust(random, known):
    """Only a well-posed problem keeps its answer under it."""
    if not known.is_well_posed:
        return
    size, share = 10.0 ** random.choice([-16, -17, -20, -34]), random.choice([0.05, 0.3, 1.0])
    for _, F in known.blocks:
        F += size * _sparse(random, F.shape, share) * (F == 0)
    known.c = known.c + size * random.normal(size=known.c.size) * (known.c == 0) * known.c.any()


def repeated_constraints(random, known):
    kind, F = known.blocks[random.integers(len(known.blocks))]
    known.blocks.append((kind, random.choice([1.0, 3.0, 0.1]) * F))


def redundant_constraints(random, known):
    kind, F = known.blocks[random.integers(len(known.blocks))]
    if kind == "psd":
        v = random.normal(size=len(F[0]))
        known.blocks.append(("nonneg", (F @ v @ v + np.eye(len(F))[0])[:, None]))
    elif kind != "soc":
        known.blocks.append((kind, F @ random.random((F.shape[1], 1))))


def free_unknowns(random, known):
    """One that is unused, and one that costs nothing and only has a lower bound."""
    _more_unknowns(known, 2)
    known.blocks.append(("nonneg", np.r_[random.normal(size=known.c.size - 1), 0, 1][:, None]))


def split_unknown(random, known):
    j = random.integers(known.c.size)
    known.c = np.r_[known.c, -known.c[j]]
    known.blocks = [(kind, np.concatenate([F, -F[j + 1 : j + 2]])) for kind, F in known.blocks]


def huge_bounds(random, known):
    if known.optimum > -np.inf:
        picked = np.eye(known.c.size)[:, random.random(known.c.size) < random.choice([0.3, 1.0])]
        bounds = np.full(2 * picked.shape[1], 10.0 ** random.choice([4, 8, 12, 20]))
        known.blocks.append(("nonneg", np.vstack([bounds, np.hstack([picked, -picked])])))


def tiny_bounds(random, known):
    """A further unknown of the first cone, in a tiny interval around 0."""
    if known.is_well_posed:
        _more_unknowns(known, 1)
        F, width = np.zeros((known.c.size + 1, 2)), 10.0 ** random.choice([-9, -12, -20])
        F[0], F[-1] = width, (1, -1)
        first = next(F for kind, F in known.blocks if kind != "zero")
        first[-1].flat[0] = 1.0
        known.blocks.append(("nonneg", F))


def units(random, known):
    decades = random.choice([1, 3, 6])
    scale = lambda count: 10.0 ** random.uniform(-decades, decades, count)  # noqa: E731
    columns, cost = scale(known.c.size + 1), scale(1)[0]
    known.c, known.optimum = cost * known.c * columns[1:], cost * known.optimum * columns[0]
    known.unit *= cost * columns[0]
    for number, (kind, F) in enumerate(known.blocks):
        rows = scale(1 if kind == "soc" else F.shape[1])
        F = (F.T * columns).T * (np.sqrt(np.outer(rows, rows)) if kind == "psd" else rows)
        known.blocks[number] = kind, F


def permutations(random, known):
    order = random.permutation(known.c.size)
    known.c = known.c[order]
    known.blocks = [(kind, F[np.r_[0, order + 1]]) for kind, F in known.blocks]
    _change_blocks(known, "psd", lambda F: _congruence(F, random.permutation(np.eye(len(F[0])))))


# In this order each keeps the answer. Dust or a new basis after new units would not.
CHANGES = {
    slack_variables: 0.2,
    joined_blocks: 0.15,
    complex_embedding: 0.1,
    orthogonal_bases: 0.2,
    mixed_unknowns: 0.15,
    half_turns: 0.2,
    dust: 0.45,
    repeated_constraints: 0.15,
    redundant_constraints: 0.15,
    split_unknown: 0.1,
    free_unknowns: 0.1,
    huge_bounds: 0.15,
    tiny_bounds: 0.1,
    units: 0.4,
    permutations: 0.5,
}


def known_problem(seed):
    random = np.random.default_rng(seed)
    if random.random() < 0.04:
        known = weakly_infeasible(random)
    else:
        known = in_lmi_form(random, is_feasible=random.random() < 0.65)
        known = dualised(known) if random.random() < 0.5 else known
        if random.random() < 0.2:
            known.c, known.optimum = 0 * known.c, np.inf if known.optimum == np.inf else 0.0
            known.history.append("no cost")
    for change, chance in CHANGES.items():
        if random.random() < chance:
            change(random, known)
            known.history.append(change.__name__)
    return known


def violation(known, x, floor=1e-12):
    """The worst miss of a constraint, relative to its terms or to `floor` of its block's."""
    worst = 0.0
    for kind, F in known.blocks:
        S, terms = value(F, x), value(np.abs(F), np.abs(x))
        if kind == "psd":
            sizes = np.sqrt(terms.diagonal() + floor * terms.max() + 1e-300)
            worst = max(worst, -np.linalg.eigvalsh(S / sizes / sizes[:, None])[0])
        elif kind == "soc":
            worst = max(worst, (np.linalg.norm(S[1:]) - S[0]) / (terms.max() or 1))
        else:
            terms = terms + 1e-6 * np.abs(F[1:]).sum(axis=0) * np.abs(x).max() * (kind == "zero")
            misses = np.abs(S) if kind == "zero" else -S
            worst = max(worst, (misses / (terms + 1e-300)).max(initial=0))
    return worst


def _is_rounded(known):
    """Whether a change has perturbed its zeros, so that the data as stored may be feasible."""
    rounding = orthogonal_bases, half_turns, mixed_unknowns, complex_embedding
    return any(change.__name__ in known.history for change in rounding)


def judged(known, status, x, bounds, notes):
    """ "right", "undecided", or what is false, for a solve at a tolerance of 1e-6."""
    optimum, said = known.optimum, " ".join(notes)
    if status in ("infeasible", "unbounded"):
        return "right" if optimum == (np.inf if status == "infeasible" else -np.inf) else status
    if status == "failed" or (status == "inaccurate" and not known.is_well_posed):
        return "undecided"
    if "weakly infeasible" in known.history and _is_rounded(known) and violation(known, x) < 1e-12:
        return "beyond double precision"
    if not np.isfinite(optimum):
        return f"{status}, though the optimum is {optimum}"
    x = np.asarray(x)
    cost = known.c[known.c != 0] * x[known.c != 0]
    size = abs(optimum) if abs(optimum) > 1e-12 * known.unit else known.unit
    error = abs(cost.sum() - optimum) / size
    if error > (1e-5 if status == "optimal" else 0.02):
        return f"{status}, with an objective that is off by {error:.0e}"
    if status == "inaccurate":
        return "undecided"
    if not bounds[0] - 1e-6 * size <= optimum <= bounds[1] + 1e-6 * size:
        return "bounds that exclude the optimum"
    if "misses the constraints" in said or not np.isfinite(x).all():
        return "right"
    # Equalities pass the rounding of large entries on to small ones.
    miss = violation(known, x, 1e-4 if "only to rounding" in said else 1e-12)
    return "right" if miss <= 1e-9 else f"optimal, at a point that misses by {miss:.0e}"
