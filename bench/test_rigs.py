"""`--auto --track` beside a tuned PID, over three logs of each plant. Run it with -s."""

import numpy as np
import pytest

import rigs


@pytest.mark.parametrize("plants", [rigs.PLANTS, rigs.FURTHER], ids=["first", "further"])
def test_beside_a_pid(plants):
    results = np.array([[rigs.compared(plant, s) for s in range(3)] for plant in plants.values()])
    print("\nplant, logs trusted, set-point, load, jitter")
    for name, own in zip(plants, results, strict=True):
        setpoint, load = np.exp(np.log(own[:, 2:4]).mean(axis=0))
        print(f"{name:17} {own[:, 0].sum():.0f} {setpoint:5.2f} {load:5.2f} {own[:, 4].max():5.1%}")
    ratios = results[:, :, 2:4].reshape(-1, 2)
    print("geometric means", np.exp(np.log(ratios).mean(axis=0)), "largest", ratios.max(axis=0))
    assert results[:, :, 1].all()
