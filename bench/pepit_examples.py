"""PEPit's own examples, with arguments at which it states their theoretical value to be tight."""

import importlib
import warnings
from contextlib import nullcontext

import sdpkit.cvxpy

_SMOOTH, _STRONG = {"L": 1, "n": 12}, {"L": 1, "mu": 0.1, "n": 10}
EXAMPLES = {
    "unconstrained_convex_minimization": {
        "gradient_descent": _SMOOTH | {"gamma": 1},
        "gradient_descent_qg_convex": _SMOOTH | {"gamma": 0.2},
        "gradient_descent_qg_convex_decreasing": _SMOOTH,
        "gradient_descent_quadratics": _STRONG | {"gamma": 1},
        "gradient_exact_line_search": _STRONG | {"n": 4},
        "subgradient_method": {"M": 2, "n": 15, "gamma": 1 / 8},
        "subgradient_method_rsi_eb": _STRONG | {"gamma": 0.1},
        "conjugate_gradient": _SMOOTH | {"n": 6},
        "conjugate_gradient_qg_convex": _SMOOTH,
        "inexact_gradient_descent": _STRONG | {"epsilon": 0.1, "n": 4},
        "inexact_gradient_exact_line_search": _STRONG | {"epsilon": 0.1, "n": 3},
        "proximal_point": {"gamma": 3, "n": 15},
        "optimized_gradient": _SMOOTH,
        "optimized_gradient_for_gradient": _SMOOTH,
        "information_theoretic": {"mu": 0.001, "L": 1, "n": 15},
        "triple_momentum": _STRONG | {"n": 5},
        "heavy_ball_momentum_qg_convex": _SMOOTH,
        "robust_momentum": {"mu": 0.1, "L": 1, "lam": 0.2},
    },
    "composite_convex_minimization": {
        "proximal_gradient": _STRONG | {"gamma": 1},
        "douglas_rachford_splitting_contraction": _STRONG | {"alpha": 3, "theta": 1, "n": 4},
        "bregman_proximal_point": {"gamma": 3, "n": 10},
        "no_lips_in_function_value": {"L": 1, "gamma": 0.5, "n": 6},
        "no_lips_in_bregman_divergence": {"L": 1, "gamma": 1, "n": 10},
    },
    "nonconvex_optimization": {
        "gradient_descent": _SMOOTH | {"gamma": 1},
        "no_lips_1": {"L": 1, "gamma": 0.5, "n": 5},
        "no_lips_2": {"L": 1, "gamma": 1, "n": 5},
    },
    "stochastic_and_randomized_convex_minimization": {
        "sgd": {"L": 1, "mu": 0.1, "gamma": 1, "v": 1, "R": 2, "n": 8},
        "sgd_overparametrized": _STRONG | {"gamma": 1},
        "saga": _STRONG | {"n": 5},
    },
    "monotone_inclusions_variational_inequalities": {
        "proximal_point": {"alpha": 2, "n": 15},
        "accelerated_proximal_point": {"alpha": 2, "n": 15},
        "optimal_strongly_monotone_proximal_point": {"n": 10, "mu": 0.05},
    },
    "fixed_point_problems": {
        "halpern_iteration": {"n": 25},
        "optimal_contractive_halpern_iteration": {"n": 10, "gamma": 1.1},
        "krasnoselskii_mann_constant_step_sizes": {"n": 10, "gamma": 0.75},
    },
}


def loaded(is_ours):
    calls = [
        (name, getattr(importlib.import_module(f"PEPit.examples.{group}"), f"wc_{name}"), arguments)
        for group, own in EXAMPLES.items()
        for name, arguments in own.items()
    ]
    return calls, is_ours


def run(calls, is_ours):
    errors = {}
    with (
        warnings.catch_warnings(action="ignore"),
        sdpkit.cvxpy.everywhere() if is_ours else nullcontext(),
    ):
        for number, (name, example, arguments) in enumerate(calls):
            found, theory = example(**arguments, solver="CLARABEL", verbose=-1)
            errors[number, name] = abs(found / theory - 1)
    missed = [name for (_, name), error in errors.items() if error > 1e-4]
    return {"examples": len(errors), "worst error": max(errors.values()), "off by 1e-4": missed}
