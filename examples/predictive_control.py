"""Min-max predictive control (Kothare, Balakrishnan and Morari): assembled once, solved each step.

The state and the plants at the vertices are parameters, so both may change from step to step.
"""

import numpy as np

import sdpkit


class PredictiveController:
    def __init__(self, vertices: list[np.ndarray], B: np.ndarray, input_limit: float) -> None:
        (n, m), model = B.shape, sdpkit.Model()
        Q, Y, cost = model.symmetric("Q", n), model.matrix("Y", m, n), model.scalar("cost")
        model.add(sdpkit.blocks([[1.0], [model.parameter("x", np.ones(n)), Q]]) >> 0)
        for number, vertex in enumerate(vertices):
            A = model.parameter(f"A{number}", vertex, symmetric=False)
            stage = sdpkit.vstack([Q, Y])
            model.add(
                sdpkit.blocks([[Q], [A @ Q + B @ Y, Q], [stage, 0, cost * np.eye(n + m)]]) >> 0
            )
        model.add(sdpkit.blocks([[input_limit**2 * np.eye(m)], [Y.T, Q]]) >> 0)
        model.minimize(cost)
        self._solver = sdpkit.Solver(model)

    def step(self, x: np.ndarray, vertices: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """The input, and a bound on the sum of |x|² + |u|² from here on."""
        solution = self._solver.solve({f"A{i}": A for i, A in enumerate(vertices)}, x=x)
        return solution["Y"] @ np.linalg.solve(solution["Q"], x), solution.objective


VERTICES = [np.array([[1.0, 0.1], [0.0, damping]]) for damping in (0.8, 0.99)]
B = np.array([[0.0], [0.2]])

if __name__ == "__main__":
    controller, x = PredictiveController(VERTICES, B, input_limit=0.5), np.array([1.0, 0.0])
    for instant in range(30):
        u, bound = controller.step(x, VERTICES)
        x = VERTICES[instant % 2] @ x + B @ u
    print(x, bound)
