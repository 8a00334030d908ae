"""Work on generated data: seeded examples, the paper's numerical section, and the benchmark."""

from .benchmark import NOTES, SAMPLES, design_jobs, own_accuracy, swept_cases, write_instances
from .examples import PAPER_SEED, Example, paper_example, random_example
from .paper import write_paper

__all__ = [
    "NOTES",
    "PAPER_SEED",
    "SAMPLES",
    "Example",
    "design_jobs",
    "own_accuracy",
    "paper_example",
    "random_example",
    "swept_cases",
    "write_instances",
    "write_paper",
]
