"""A loopback stand-in for MOSEK's OptServer, which solves each task with CVXOPT.

It tests the Fusion model and the reading of results, not MOSEK's optimizer. The format of the
reply was found by trial on MOSEK 11, and may change.
"""

import tempfile
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import cvxopt
import mosek
import numpy as np

_LINEAR_TOLERANCES = [
    getattr(mosek.dparam, f"intpnt_tol_{name}") for name in ("pfeas", "dfeas", "rel_gap")
]


@contextmanager
def serving():
    """Yields the server. `url` is its address, and `tasks` describes what it was sent."""
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url, server.tasks = f"http://127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size)
            self.rfile.readline()
        self.rfile.readline()
        with tempfile.TemporaryDirectory() as folder, mosek.Task() as task:
            source, reply = Path(folder) / "in.task.zst", Path(folder) / "out.bsol"
            source.write_bytes(body)
            task.readdata(str(source))
            self.server.tasks.append(_solve(task))
            task.writebsolution(str(reply), mosek.compresstype.none)
            content = reply.read_bytes()
        self.send_response(200)
        self.send_header("Content-Type", "application/x-mosek-b")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("X-Mosek-Res-Code", "MSK_RES_OK")
        self.send_header("X-Mosek-Trm-Code", "MSK_RES_OK")
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        """Keep the test output clean."""


def _conelp(*problem):
    """To as many digits as CVXOPT reaches without breaking down, which depends on the processor."""
    for tolerance in (1e-9, 1e-8, 1e-7):
        options = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
        with suppress(ValueError, ArithmeticError):
            options |= {"show_progress": False, "kktreg": 1e-13}
            return cvxopt.solvers.conelp(*problem, kktsolver="ldl", options=options)
    raise ArithmeticError("CVXOPT broke down")


def _solve(task):
    """The unknowns are the scalars but Fusion's constant 1, then each matrix's lower triangle."""
    scalars, rows = task.getnumvar(), task.getnumcon()
    orders = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
    starts = np.cumsum([scalars] + [n * (n + 1) // 2 for n in orders])

    def place(j, i, k):
        return starts[j] + k * (2 * orders[j] - 1 - k) // 2 + i

    c, A = np.zeros(starts[-1]), np.zeros((rows, starts[-1]))
    c[:scalars] = task.getc()
    for i, j, value in zip(*task.getatrip(), strict=True):
        A[i, j] = value
    for j, i, k, value in zip(*task.getbarcblocktriplet()[1:], strict=False):
        c[place(j, i, k)] += value * (1 if i == k else 2)
    for row, j, i, k, value in zip(*task.getbarablocktriplet()[1:], strict=False):
        A[row, place(j, i, k)] += value * (1 if i == k else 2)
    b = np.array([task.getconbound(i)[1] for i in range(rows)]) - A[:, 0]

    unit = np.eye(starts[-1])
    signed = [j for j in range(1, scalars) if task.getvarbound(j)[0] == mosek.boundkey.lo]
    cones = [task.getaccn(i) for i in range(task.getnumacc())]
    conic = np.zeros((sum(cones), starts[-1]))
    for i, j, value in zip(*task.getaccftrip(), strict=True):
        conic[i, j] = value
    squares = [
        unit[[place(j, max(i, k), min(i, k)) for k in range(n) for i in range(n)]]
        for j, n in enumerate(orders)
    ]
    G = -np.vstack([unit[signed], conic, *squares])[:, 1:]
    found = _conelp(
        *map(cvxopt.matrix, (c[1:], G, np.zeros(len(G)))),
        {"l": len(signed), "q": cones, "s": orders},
        *map(cvxopt.matrix, (A[:, 1:], b)),
    )
    x, y, z = (
        np.zeros(size) if found[key] is None else np.array(found[key]).ravel()
        for key, size in (("x", len(c) - 1), ("y", rows), ("z", len(G)))
    )
    x, y = np.r_[1.0, x], -y
    lower = np.zeros(scalars)
    lower[signed] = z[: len(signed)]
    top = len(signed) + sum(cones)
    interior, nothing = mosek.soltype.itr, np.zeros(scalars)
    keys = [[mosek.stakey.supbas] * count for count in (rows, scalars)]
    duals = np.maximum(y, 0), np.maximum(-y, 0), lower, nothing, nothing, z[len(signed) : top]
    task.putsolutionnew(interior, *keys, [], A @ x, x[:scalars], y, *duals)
    for j, n in enumerate(orders):
        task.putbarxj(interior, j, x[starts[j] : starts[j + 1]])
        task.putbarsj(interior, j, z[top : top + n * n].reshape(n, n)[np.triu_indices(n)])
        top += n * n
    info = task.getsolutioninfonew(interior)
    return {
        "constraints": rows,
        "matrix_variables": orders,
        "linear_tolerances": [task.getdouparam(name) for name in _LINEAR_TOLERANCES],
        "status": found["status"],
        "violation": max(*info[1:7], *info[8:]),
    }
