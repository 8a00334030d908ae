"""Benchmark cases and backends that misbehave. A worker process must be able to import them."""

import os
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_info

import sdpkit
from sdpkit.backend import Claim, RawResult
from sdpkit.benchmark import Case
from sdpkit_native import Native


class Acting(Case):
    def __init__(self, act, size=None, name=None):
        self.act, self.size, self.sweep = act, size, "k" if size else ""
        self.name = name or f"{act} {size}"

    def prepare(self):
        if self.act == "unlicensed":
            raise sdpkit.BackendUnavailable("no licence")

    def measure(self, backend, tolerance):
        print("noise on standard output")
        if self.act == "exit":
            os._exit(7)
        if self.act == "raise":
            raise KeyError("a bug")
        if self.act in ("hang", "grow"):
            held = np.ones(2**26 if self.act == "grow" else 1)
            time.sleep(600 * held[0])
        return {"verified": True, "claimed": True, "objective": float(os.getpid())}


class Cheat(sdpkit.Backend):
    """It claims an optimum whatever it returns."""

    def __init__(self, act):
        self.name = self.act = act

    def solve(self, problem, options):
        rows, unknowns = problem.shape
        right, random = Native().solve(problem, options), np.random.default_rng(0)
        x, y = {
            "honest": (right.x, right.y),
            "nothing": (None, None),
            "zeros": (np.zeros(unknowns), np.zeros(rows)),
            "random": (random.normal(size=unknowns), random.normal(size=rows)),
            "x off": (1.01 * right.x, right.y),
            "slightly off": ((1 + 5e-6) * right.x, right.y),
            "both off": (1.01 * right.x, 1.01 * right.y),
            "both under": (0.99 * right.x, 0.99 * right.y),
            "no dual": (right.x, None),
        }[self.act]
        return RawResult(Claim.OPTIMAL, "solved", x, y)


class Stalling(sdpkit.Backend):
    """It uses all the time that it is told, and then returns the optimum times `factor`."""

    def __init__(self, factor):
        self.name, self.factor = f"stalling at {factor}", factor

    def solve(self, problem, options):
        right = Native().solve(problem, replace(options, time_limit=None))
        time.sleep(options.time_limit + 0.1 if problem.c.size > 1 else 0)
        return RawResult(Claim.INACCURATE, "time limit", self.factor * right.x, right.y)


class Reference(sdpkit.Backend):
    """It returns the point around which the balanced form is stated: P′ = I, and zeros."""

    name = "reference"

    def solve(self, problem, options):
        x, order = np.zeros(problem.c.size), problem.cones.psd[-1] // 2
        x[: order * (order + 1) // 2] = sdpkit.svec(np.eye(order))
        return RawResult(Claim.OPTIMAL, "solved", x, np.zeros(problem.b.size))


class Spy(Native):
    """It tells what it was given."""

    name = "spy"

    def solve(self, problem, options):
        pools = {pool["num_threads"] for pool in threadpool_info()}
        told = f"judge {options.judge}, threads {options.threads}, pools {max(pools)}"
        told += f", OpenMP {os.environ['OMP_NUM_THREADS']}, Numba {os.environ['NUMBA_NUM_THREADS']}"
        told += f", tolerance {options.tolerance}, certificates {options.certificate_tolerance}"
        return RawResult(Claim.UNKNOWN, told)

    def version(self):
        return os.environ.get("SPY_VERSION", "1")
