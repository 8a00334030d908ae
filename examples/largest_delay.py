"""The largest delay h for which x′(t) = A·x(t) + B·x(t − h) is proved stable, beside the limit.

The Lyapunov–Krasovskii functional is xᵀPx + ∫xᵀQx + h∬x′ᵀRx′, bounded by Jensen's inequality (Gu,
Kharitonov and Chen, 2003). It is sufficient only, so its delay is below the exact one.
"""

import numpy as np

import sdpkit

A = np.array([[-2.0, 0.0], [0.0, -0.9]])
B = np.array([[-1.0, 0.0], [-1.0, -1.0]])


def proved_delay(A, B, longest=10.0):
    n, model = len(A), sdpkit.Model()
    P, Q, R = (model.symmetric(name, n) for name in "PQR")
    h = model.parameter("h", 1.0)
    rate = np.hstack([A, B])
    derivative = sdpkit.blocks([[A.T @ P + P @ A + Q - R], [B.T @ P + R, -Q - R]])
    model.add(derivative + h**2 * (rate.T @ R @ rate) << 0, P >> 0, Q >> 0, R >> 0, strict=True)
    return sdpkit.bisect(model, h, 1e-3, longest, maximize=True, resolution=1e-4).value


def exact_delay(A, B):
    """The least h at which a root of det(sI − A − B·e^(−sh)) reaches the imaginary axis."""
    phases = np.linspace(0, 2 * np.pi, 20001)
    roots = np.linalg.eigvals(A + B * np.exp(-1j * phases)[:, None, None])
    roots = np.take_along_axis(roots, np.argsort(roots.real, axis=1), axis=1)
    steps, which = (np.diff(np.sign(roots.real), axis=0) != 0).nonzero()
    frequencies = roots[steps, which].imag
    return (phases[steps] / frequencies)[frequencies > 0].min(initial=np.inf)


if __name__ == "__main__":
    print(f"proved stable up to h = {proved_delay(A, B):.3f}; the limit is {exact_delay(A, B):.3f}")
