"""How often the checks, the sensor-noise set and --auto are right. With -s, rates are printed."""

import numpy as np
import pytest

import lmi_lqr
from lmi_lqr._checking import ModelChecks
from lmi_lqr._identify import fit_data
from simulated_logs import FAULTS, IS_FULL, SOUND, as_log, first_order_log, noisy_log, sensed_run


@pytest.mark.parametrize("kind", FAULTS + SOUND)
def test_wrong_models_are_doubted_and_sound_ones_are_not(kind):
    count, trusted = 200 if IS_FULL else 20, 0
    for seed in range(1000, 1000 + count):
        log, delay = first_order_log(kind, seed)
        data = log.data(delay)
        # A model that fails here is doubted whatever its gain, so the design is spared.
        if not ModelChecks(data, lmi_lqr.ConfidenceSet(), fit_data(data)).failures:
            trusted += lmi_lqr.synthesize(data).trusted
    print(f"{kind}: {trusted} of {count} trusted")
    assert trusted >= int(0.93 * count) if kind in SOUND else trusted <= 0.05 * count


def test_the_sensor_noise_set_bounds_the_true_cost():
    ratios, exceeded, count = [], 0, 500 if IS_FULL else 24
    for seed in range(1000, 1000 + count):
        A, B, delay, data = sensed_run(seed)
        try:
            design = lmi_lqr.synthesize(data, lmi_lqr.SensorNoise(0.95))
        except lmi_lqr.NotInformative:
            ratios.append(np.inf)
            continue
        exceeded += lmi_lqr.ClosedLoop(A, B, design.K).worst_cost() > design.gamma
        ratios.append(design.gamma / lmi_lqr.synthesize_model(A, B, delay).gamma)
    print(f"{exceeded} of {count} exceed; {np.isinf(ratios).sum()} refused; {np.median(ratios)=}")
    assert exceeded <= 0.05 * count and np.median(ratios) < 1.6


def test_a_closed_loop_log_is_not_trusted_to_instruments():
    count, misled = 100 if IS_FULL else 10, 0
    for seed in range(count):
        random, y, u, x = np.random.default_rng(seed), np.zeros(2000), np.zeros(2000), 0.0
        for t in range(2000):
            y[t] = x + 0.3 * random.normal()
            u[t] = random.normal() - y[t]
            x = 0.9 * x + 0.3 * u[t] + 0.1 * random.normal()
        design = lmi_lqr.synthesize(as_log(y, u).data(0), lmi_lqr.SensorNoise())
        misled += not any(c.name == "open loop" and c.outcome == "failed" for c in design.checks)
    print(f"closed loop: {misled} of {count} not noticed")
    assert misled <= 0.05 * count


def test_auto_on_random_plants():
    count, radii = 200 if IS_FULL else 10, []
    for seed in range(1000, 1000 + count):
        plant, log = noisy_log(seed)
        design = lmi_lqr.auto_design(log).design
        radii += [plant.radius_under(design)] if design.trusted else []
    print(f"auto: {len(radii)} of {count} trusted; largest pole {max(radii):.4f}")
    assert len(radii) >= 0.9 * count and max(radii) < 1
