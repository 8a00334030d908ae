"""Work on generated data: seeded examples, the paper's numerical section, and the benchmark."""

from .benchmark import NOTES, design_jobs, given_cases, own_accuracy, swept_cases, write_instances
from .cases import SAMPLES, DesignCase, DesignProblem
from .examples import PAPER_SEED, Example, paper_example, random_example
from .instances import FAMILY, SETS, Grid, benchmark_example
from .paper import write_paper

__all__ = [
    "FAMILY",
    "NOTES",
    "PAPER_SEED",
    "SAMPLES",
    "SETS",
    "DesignCase",
    "DesignProblem",
    "Example",
    "Grid",
    "benchmark_example",
    "design_jobs",
    "given_cases",
    "own_accuracy",
    "paper_example",
    "random_example",
    "swept_cases",
    "write_instances",
    "write_paper",
]
