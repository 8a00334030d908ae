"""The problems of the corpus: public test sets, read in place, and our own families."""

import csv
import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

import control_lmis
import families
import generated_sdps
import lmi_lqr
import lopsided_lmis
import sdpkit
import sparse_lmis

# In the MATLAB files, a bound of this size or more is none.
NO_BOUND = 1e19
VERDICTS = {
    "infeasible": math.inf,
    "primal infeasible": math.inf,
    "dual infeasible": -math.inf,
    "feasible": 0.0,
}
# From SDPLIB's own table. The folder of these files has no optima.csv.
DEGENERATE_SDPLIB = {
    "gpp124-1": "-7.3431",
    "gpp500-1": "-25.3",
    "hinf5": "363",
    "qap8": "-757",
    "truss8": "-133.1146",
}
USUAL_ERROR = 1e-5


class Problem(NamedTuple):
    """`optimum` is inf if infeasible, −inf if unbounded, and None if the baseline has to give it.

    An objective is right within `error` of it, relatively. `quadratic` gives a QP as it is, for a
    peer that takes its cost without a cone.
    """

    name: str
    state: Callable[[], sdpkit.ConicProblem]
    optimum: float | None = None
    error: float = USUAL_ERROR
    quadratic: Callable[[], "Program"] | None = None


class Program(NamedTuple):
    """Minimise ½xᵀPx + qᵀx with b − Ax zero in its first rows, and nonnegative in the others."""

    P: sp.csc_array | None
    q: np.ndarray
    A: sp.csc_array
    b: np.ndarray
    equalities: int


def read_program(path):
    fields = scipy.io.loadmat(path)
    if "Problem" in fields:
        fields = {name: fields["Problem"][name][0, 0] for name in fields["Problem"].dtype.names}

    def vector(name):
        value = fields[name]
        return np.ravel(value.toarray() if sp.issparse(value) else value).astype(float)

    A = sp.csr_array(fields["A"].astype(float))
    if "P" in fields:
        P, q, low, high = sp.csc_array(fields["P"].astype(float)), *map(vector, "qlu")
    else:
        P, q, A = None, vector("c"), sp.vstack([A, sp.eye_array(A.shape[1])], format="csr")
        low, high = np.r_[vector("b"), vector("lo")], np.r_[vector("b"), vector("hi")]
    is_equal = low == high
    above, below = ~is_equal & (high < NO_BOUND), ~is_equal & (low > -NO_BOUND)
    rows = sp.vstack([A[is_equal], A[above], -A[below]], format="csc")
    return Program(P, q, rows, np.r_[high[is_equal], high[above], -low[below]], is_equal.sum())


def in_cvxpy(program):
    import cvxpy as cp

    P, q, A, b, equalities = program
    x, A = cp.Variable(q.size), sp.csr_array(A)
    constraints = [A[:equalities] @ x == b[:equalities]] if equalities else []
    constraints += [A[equalities:] @ x <= b[equalities:]] if equalities < b.size else []
    cost = q @ x if P is None else cp.quad_form(x, cp.psd_wrap(P)) / 2 + q @ x
    return cp.Problem(cp.Minimize(cost), constraints)


def _linear(path):
    _, q, A, b, equalities = read_program(path)
    return sdpkit.ConicProblem(q, A, b, sdpkit.Cones(int(equalities), int(b.size - equalities)))


def _quadratic(path):
    from sdpkit.cvxpy import to_conic

    return to_conic(in_cvxpy(read_program(path)))


def _table(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def conic_sets(folder):
    for line in _table(folder / "conic" / "optima.csv"):
        path, text = folder / "conic" / line["file"], line["optimum"]
        kind, optimum = path.parent.name, VERDICTS.get(text) or float(text)
        state = partial({"lp": _linear, "qp": _quadratic, "socp": sdpkit.read}[kind], path)
        program = partial(read_program, path) if kind == "qp" else None
        # The cone problems' optima are where two solvers agree to 1e-5.
        error = 3 * USUAL_ERROR if kind == "socp" else USUAL_ERROR
        yield Problem(f"{kind}/{path.name.partition('.')[0]}", state, optimum, error, program)


def sdplib(folder):
    lines = _table(folder / "sdplib" / "optima.csv")
    listed = [("sdplib", line["name"], line["optimal"]) for line in lines]
    if (folder / "sdplib-hard").is_dir():
        listed += [("sdplib-hard", name, text) for name, text in DEGENERATE_SDPLIB.items()]
    for place, name, text in listed:
        state = partial(sdpkit.read, folder / place / f"{name}.dat-s")
        if text in VERDICTS:
            yield Problem(f"sdplib/{name}", state, VERDICTS[text])
        else:
            last_digit = 10.0 ** Decimal(text).as_tuple().exponent / abs(float(text))
            yield Problem(f"sdplib/{name}", state, float(text), max(last_digit, USUAL_ERROR))


def _assembled(make, *arguments):
    return make(*arguments).assemble()


def compleib(folder):
    for name, stated, right in control_lmis.compleib(folder):
        state = partial(_assembled, *stated)
        yield Problem(f"compleib/{name}", state, VERDICTS.get(right, right), 2e-4)


def _control_family(make, size, seed):
    kit = families.Sdpkit()
    kit.model.minimize(make(kit, np.random.default_rng(seed), size))
    return kit.model.assemble()


def _cvxpy_family(make, size):
    import cvxpy as cp

    from sdpkit.cvxpy import to_conic

    return to_conic(cp.Problem(*make(np.random.default_rng(1), size)))


def _papers_lmi(form, n, d):
    example = lmi_lqr.benchmark_example(n, 2, d, 200)
    return lmi_lqr.build_lmi(example.data, example.noise, form=form).model.assemble()


def own_families():
    for suite in ("listed", "further"):
        for make, size in families.SUITES[suite]:
            state = partial(_control_family, make, size, families.SEEDS[suite])
            yield Problem(f"family/{make.__name__} {size}", state)
    for make, size in [*sparse_lmis.SIZES, *lopsided_lmis.SIZES]:
        yield Problem(f"family/{make.__name__} {size}", partial(_cvxpy_family, make, size))
    for make, size in generated_sdps.SIZES:
        yield Problem(f"family/{make.__name__} {size}", partial(make, size))
    for form in ("centred", "printed", "balanced"):
        for n, d in ((4, 3), (16, 3), (4, 12)):
            yield Problem(f"paper/{form} n={n} d={d}", partial(_papers_lmi, form, n, d))


def corpus(folder):
    """`folder` holds the public files. Without it, there are only our own families."""
    lists = {conic_sets: "conic/optima.csv", sdplib: "sdplib/optima.csv", compleib: "compleib.json"}
    present = [problems for problems, name in lists.items() if (folder / name).exists()]
    return [*(one for problems in present for one in problems(folder)), *own_families()]
