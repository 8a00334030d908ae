"""The assembler: from a model's expressions to conic standard form."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import accumulate, chain, pairwise

import numpy as np

from .._conic import Cones, Operator, svec, triangle_position
from .._modelling import (
    Constraint,
    EntryTerm,
    Expression,
    ProductTerm,
    SignRule,
    Term,
    constant_of,
    holders_of,
    terms_of,
)
from .._support import Array, Indices, Sparse, largest, require_memory
from .coefficients import Coefficients, Triplets
from .leaves import Named
from .lowering import Lowering
from .merging import Merger
from .small import SmallForm

_ROW_ORDER = ("equality", "inequality", "soc", "lmi")
_STRICT_MARGIN = 1e-6
_BYTES_PER_ENTRY = 48


Placed = list[tuple[Constraint, list[Term]]]


class Assembly:
    """What does not depend on parameter values, shared by all the problems of one `assemble`.

    `named` and `constraints` are the user's. Rows are laid out for their lowered forms. Products
    with a matrix parameter are `deferred`: each problem expands them, and hands their terms back as
    `extra`.
    """

    def __init__(
        self,
        named: dict[str, Named],
        constraints: dict[str, Constraint],
        lowered: Lowering,
        sign_rules: list[SignRule],
    ) -> None:
        self.named, self.constraints, self.sign_rules = named, constraints, sign_rules
        self.lowered, self.unknowns = lowered, lowered.unknowns
        real = [constraint for _, constraint in lowered.constraints]
        ordered = sorted(real, key=lambda constraint: _ROW_ORDER.index(constraint.kind))
        starts = list(accumulate((constraint.size for constraint in ordered), initial=0))
        self.rows = {c: slice(*ends) for c, ends in zip(ordered, pairwise(starts), strict=True)}
        self.row_groups = [
            (name, self.rows[constraint]) for name, constraint in lowered.constraints
        ]
        self.equalities = [
            np.arange(self.rows[c].start, self.rows[c].stop).reshape(-1, *stated.expression.shape)
            for name, stated in constraints.items()
            for c in lowered.own[name]
            if c.kind == "equality" and c.size
        ]
        self.lmis = [c for c in ordered if c.kind == "lmi" and c.size]
        zero, nonneg, soc = ([c.size for c in ordered if c.kind == kind] for kind in _ROW_ORDER[:3])
        psd = tuple(c.expression.shape[0] for c in self.lmis)
        self.cones = Cones(sum(zero), sum(nonneg), tuple(soc), psd)
        self._needed = [(c, _needed_terms(c, terms_of(c.expression))) for c in real]
        self.deferred = [(c, part) for c in real if (part := _deferred_part(c.expression))]
        self.strict_margins = {
            i: lmi.margin or 0.0 for i, lmi in enumerate(self.lmis) if lmi.strict
        }
        self.default_margins = self._default_margins()
        self.constant = self.laid_out((c, constant_of(c.expression)) for c in real)
        self.given_margins = (
            self._shifts(self.strict_margins) if any(self.strict_margins.values()) else None
        )
        self.constant_slope = None
        if parts := list(self._triplets(self._needed, lambda _, t: not _has_variable(t), sign=1.0)):
            self.constant_slope = Coefficients(parts, (self.cones.size, 1), self.cones.weights, 0)
        self._full: Coefficients | None = None

    @cached_property
    def small_form(self) -> SmallForm | None:
        leaves = (leaf for named in self.named.values() for leaf in holders_of(named))
        parameters = sum(leaf.size for leaf in leaves if leaf.is_parameter)
        return SmallForm.of(
            self.cones, self.unknowns, self.rows, self.lowered.objective, parameters
        )

    def laid_out(self, constants: Iterable[tuple[Constraint, Array]]) -> Array:
        b = np.zeros(self.cones.size)
        for constraint, constant in constants:
            b[self.rows[constraint]] = (
                svec(constant) if constraint.kind == "lmi" else constant.ravel()
            )
        return b

    def entry_count(self, extra: Placed) -> int:
        """An upper estimate of the nonzeros of A."""
        placed = self._needed + extra
        return sum(t.entry_count() for _, terms in placed for t in terms if _has_variable(t))

    def matrix(self, theta: Array, extra: Placed, memory_limit: float | None) -> Sparse:
        if self._full is None:
            needed = _BYTES_PER_ENTRY * self.entry_count(extra)
            require_memory(needed, "the explicit constraint matrix", memory_limit)
        if extra:
            placed = self._needed + [(c, _needed_terms(c, terms)) for c, terms in extra]
            return self._coefficients(placed, _in_matrix).at(theta)
        self._full = self._full or self._coefficients(self._needed, _in_matrix)
        return self._full.at(theta)

    def operator(self, theta: Array, extra: Placed) -> Operator:
        blocks, merger, further = [], Merger(), dict(extra)
        for lmi in self.lmis:
            terms = [
                term.scaled(theta[_position(term)]) if term.multiplier else term
                for term in chain(terms_of(lmi.expression), further.get(lmi, ()))
                if isinstance(term, ProductTerm) and _is_structured(lmi, term)
            ]
            blocks.append(merger.merged(terms, lmi.expression.shape[0]))
        if any(_is_explicit(constraint, term) for constraint, terms in extra for term in terms):
            explicit = self._coefficients(self._needed + extra, _is_explicit)
        else:
            explicit = self._explicit
        return Operator(explicit.at(theta), self.cones, tuple(blocks))

    @cached_property
    def _explicit(self) -> Coefficients:
        return self._coefficients(self._needed, _is_explicit)

    def _coefficients(
        self, placed: Placed, wanted: Callable[[Constraint, Term], bool]
    ) -> Coefficients:
        # Each constraint reads b − Ax, so its terms enter A negated.
        parts = list(self._triplets(placed, wanted, sign=-1.0))
        shape = (self.cones.size, self.unknowns)
        return Coefficients(parts, shape, self.cones.weights, self.cones.zero)

    def _triplets(
        self, placed: Placed, wanted: Callable[[Constraint, Term], bool], sign: float
    ) -> Iterator[Triplets]:
        for constraint, terms in placed:
            is_lmi, width = constraint.kind == "lmi", constraint.expression.shape[1]
            chosen = [term.entries(lower=is_lmi) for term in terms if wanted(constraint, term)]
            if not chosen:
                continue
            # Entry (i, j) lies in row down·i + across[j] of the standard form.
            down, across = 1 if is_lmi else width, np.arange(width)
            if is_lmi:
                across = triangle_position(0 * across, across, width)
            across += self.rows[constraint].start
            for own in chosen:
                cols, thetas = _columns_and_thetas(own)
                rows = across.take(own.cols) + (own.rows if down == 1 else down * own.rows)
                yield Triplets(rows, cols, sign * own.values, thetas)

    def _shifts(self, margins: Mapping[int, float]) -> Array:
        shifts, rows = np.zeros(self.cones.size), self.cones.psd_rows
        for block, margin in margins.items():
            shifts[rows[block]] = margin * svec(np.eye(self.cones.psd[block]))
        return shifts

    def _default_margins(self) -> Array | None:
        """What b is lowered by for the strict LMIs that were given no margin."""
        blocks = [block for block, margin in self.strict_margins.items() if not margin]
        if not blocks:
            return None
        scales = [largest(constant_of(c.expression)) for c in self.rows]
        has_parameter_term = not all(
            _has_variable(t) for c in self.rows for t in terms_of(c.expression)
        )
        has_margin = any(self.strict_margins.values())
        if any(scales) or has_margin or has_parameter_term or terms_of(self.lowered.objective):
            default = _STRICT_MARGIN * min([1.0, *filter(None, scales)])
        else:
            default = 1.0  # homogeneous, so any solution can be scaled up to any margin
        return self._shifts(dict.fromkeys(blocks, default))


def _needed_terms(constraint: Constraint, terms: Iterable[Term]) -> list[Term]:
    """Those that are not deferred, and not wholly above an LMI's diagonal."""
    is_lmi = constraint.kind == "lmi"
    return [
        term
        for term in terms
        if term.leaf.recipe is None
        and (not is_lmi or isinstance(term, EntryTerm) or term.row + len(term.left) > term.col)
    ]


def _deferred_part(expression: Expression) -> Expression | None:
    terms = tuple([term for term in terms_of(expression) if term.leaf.recipe])
    return Expression(np.zeros(expression.shape), terms) if terms else None


def _in_matrix(_: Constraint, term: Term) -> bool:
    return _has_variable(term)


def _is_explicit(constraint: Constraint, term: Term) -> bool:
    return _has_variable(term) and not _is_structured(constraint, term)


def _has_variable(term: Term) -> bool:
    return term.multiplier is not None or not term.leaf.is_parameter


def _is_structured(constraint: Constraint, term: Term) -> bool:
    is_variable = not (term.leaf.is_parameter or term.leaf.recipe)
    return constraint.kind == "lmi" and isinstance(term, ProductTerm) and is_variable


def _position(term: Term) -> int:
    assert term.multiplier is not None
    leaf, number = term.multiplier
    return leaf.offset + number


def _columns_and_thetas(term: EntryTerm) -> tuple[Indices, Indices | None]:
    """Which unknown and which parameter each entry is multiplied by (column 0 for no unknown)."""
    own = term.leaf.offset + term.numbers
    if term.multiplier is None:
        return (np.zeros_like(own), own) if term.leaf.is_parameter else (own, None)
    other = np.full_like(own, _position(term))
    return (other, own) if term.leaf.is_parameter else (own, other)
