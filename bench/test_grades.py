"""`--auto --track` on noisy, nonlinear and drifting plants. Run it with -s."""

from collections import Counter
from contextlib import suppress

import lmi_lqr
import noisy_plants
import unruly_plants


def test_grades_beside_what_the_loops_do():
    counts = Counter()
    for seed in range(200):
        plant = unruly_plants.Plant(seed)
        with suppress(lmi_lqr.DesignError):
            design, outputs = unruly_plants.designed(plant)
            counts[design.grade, unruly_plants.settles(plant, design, outputs)] += 1
    for grade in ("trusted", "plausible", "unsafe"):
        print(f"\n{grade}: {counts[grade, True]} settle, {counts[grade, False]} do not", end="")
    assert not counts["trusted", False]


def test_the_error_after_a_load_beside_other_rates_and_sensors():
    ratios = []
    for seed in range(30):
        plant = noisy_plants.seeded(seed)
        log, errors = noisy_plants.logged(plant, seed), []
        rivals = [(log, {"decimate": factor}) for factor in (2, 4, 8)]
        rivals += [(noisy_plants.logged(plant, seed, 1), {})] if len(plant.C) > 1 else []
        for own, how in rivals:
            with suppress(lmi_lqr.DesignError):
                errors.append(
                    noisy_plants.error_after_a_load(plant, noisy_plants.designed(own, **how))
                )
        ratios.append(
            noisy_plants.error_after_a_load(plant, noisy_plants.designed(log)) / min(errors)
        )
    print("\nover the best rival:", *(f"{ratio:.2f}" for ratio in sorted(ratios)))
    assert sorted(ratios)[len(ratios) // 2] < 1.3
