"""The gallery: each of examples/ with what it prints, and with a plot where one helps."""

import ast
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import mkdocs_gen_files
import numpy as np
from matplotlib.figure import Figure

import lmi_lqr

EXAMPLES = Path(__file__).parents[2] / "examples"
ARGUMENTS = {"make_log": ["tank.csv"]}


def invariant_ellipsoid(axes, example, folder):
    A, B = np.array([[1.1, 0.5], [0.0, 0.9]]), np.array([[0.0], [1.0]])
    Q, K = example["largest_ellipsoid"](A, B, 5, 1)
    angles = np.linspace(0, 2 * np.pi, 201)
    edge = np.linalg.cholesky(Q) @ [np.cos(angles), np.sin(angles)]
    paths = np.array([np.linalg.matrix_power(A + B @ K, t) @ edge[:, ::20] for t in range(30)])
    axes.plot(paths[:, 0], paths[:, 1], ".-", color="0.6", linewidth=0.8)
    axes.plot(*edge)
    axes.set(xlabel="$x_1$", ylabel="$x_2$", title="Paths from the edge stay inside")


def predictive_control(axes, example, folder):
    vertices, B, x, rows = example["VERTICES"], example["B"], np.array([1.0, 0.0]), []
    controller = example["PredictiveController"](vertices, B, input_limit=0.5)
    for instant in range(60):
        u = controller.step(x, vertices)[0]
        rows.append([*x, *u])
        x = vertices[instant % 2] @ x + B @ u
    axes.plot(rows, label=["position", "speed", "input"])
    axes.set(xlabel="sample", title="The input stays within ±0.5")
    axes.legend()


def robust_h_infinity(axes, example, folder):
    radii = np.geomspace(1e-4, 0.04, 10)
    sets = (lmi_lqr.PlantSet.from_ellipsoid(example["CENTER"], r**2, 1, delay=1) for r in radii)
    axes.semilogx(radii, [example["robust_h_infinity"](plants)[1] for plants in sets], "o-")
    axes.set(xlabel="radius of the set", ylabel="guaranteed level")


def make_log(axes, example, folder):
    log = lmi_lqr.read_log(folder / "tank.csv", ["Jacket", "Water"], "Power")
    axes.plot(np.c_[log.u, log.x][:300], label=log.signals.inputs + log.signals.states)
    axes.set(xlabel="sample", title="The start of the log")
    axes.legend()


PLOTS = {
    plot.__name__: plot
    for plot in (invariant_ellipsoid, predictive_control, robust_h_infinity, make_log)
}


def section(path, folder):
    source, command = path.read_text("utf-8"), [path.name, *ARGUMENTS.get(path.stem, [])]
    done = subprocess.run(
        [sys.executable, path, *command[1:]], cwd=folder, capture_output=True, text=True, check=True
    )
    text = f"## {path.stem}\n\n{ast.get_docstring(ast.parse(source))}\n\n"
    if path.stem in PLOTS:
        figure = Figure((6, 3.2), layout="constrained")
        PLOTS[path.stem](figure.subplots(), runpy.run_path(path), folder)
        with mkdocs_gen_files.open(f"gallery/{path.stem}.svg", "wb") as file:
            figure.savefig(file, format="svg")
        text += f"![A plot of {path.stem}](gallery/{path.stem}.svg)\n\n"
    text += f"```console\n$ python examples/{' '.join(command)}\n{done.stdout}```\n\n"
    return text + f"```python\n{source}```\n\n"


with mkdocs_gen_files.open("gallery.md", "w") as page, tempfile.TemporaryDirectory() as folder:
    page.write("# Gallery\n\nEach script is in `examples/`. Its output is from this build.\n\n")
    for path in sorted(EXAMPLES.glob("*.py")):
        page.write(section(path, Path(folder)))
