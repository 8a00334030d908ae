"""Co-design: tune a vibration absorber against the H₂ cost of the loop with its best feedback."""

import numpy as np
from scipy.optimize import minimize

import sdpkit

# A mass on a spring carries a tenth of its mass on a second spring and a damper.
FRAME = np.array([[0, 1, 0, 0], [-1, -0.02, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
COUPLING = np.array([[0], [1], [0], [-10]])
STRETCH, RATE = np.array([[-1, 0, 1, 0]]), np.array([[0, -1, 0, 1]])
FORCE = np.array([[0.0], [1], [0], [0]])

model = sdpkit.Model()
spring, damper = model.parameter("spring", 0.3), model.parameter("damper", 0.3)
P, L, effort = model.symmetric("P", 4), model.matrix("L", 1, 4), model.scalar("effort")
A = FRAME + spring * (COUPLING @ STRETCH) + damper * (COUPLING @ RATE)
change = A @ P + FORCE @ L
model.add(change + change.T << -FORCE @ FORCE.T, sdpkit.blocks([[effort], [L.T, P]]) >> 0)
model.minimize(P[0, 0] + 30 * effort)
solver = sdpkit.Solver(model)


def cost_and_gradient(values):
    solution = solver.solve(spring=values[0], damper=values[1])
    return solution.objective, [solution.gradient(spring), solution.gradient(damper)]


start = [0.3, 0.3]
found = minimize(cost_and_gradient, start, jac=True, bounds=[(0.01, 1)] * 2)
print(f"cost {cost_and_gradient(start)[0]:.3f} → {found.fun:.3f} in {found.nfev} solves")
print(f"spring {found.x[0]:.4f}, damper {found.x[1]:.4f}")
