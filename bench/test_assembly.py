"""From Ψ to the explicit (c, A, b) of the printed LMI."""

import pytest

import tasks

CONTENDERS = {
    "sdpkit": tasks.assemble,
    "CVXPY": tasks.peer_assemble_cvxpy,
    "PICOS, model only": tasks.peer_assemble_picos,
}


@pytest.mark.parametrize(("N", "name"), [(N, name) for N in (6, 40, 100) for name in CONTENDERS])
def test_assembly(N, name, measure):
    setup, rounds = (tasks.assembly_problem, *tasks.SIZES[N]), 3 if "PICOS" in name else 31
    limits = {"time_limit": 30, "may_stop": name != "sdpkit"}
    facts = measure(f"assembly, N = {N}", name, CONTENDERS[name], setup, rounds, **limits)
    assert "PICOS" in name or facts["nonzeros"] > N * N


@pytest.mark.parametrize("N", [100, 200, 300])
def test_assembly_growth(N, measure):
    sizes = 2 * N // 5, N // 10, 6
    memory = tasks.traced_mib(tasks.assemble, *tasks.assembly_problem(*sizes))
    setup = tasks.assembly_problem, *sizes
    facts = measure("assembly as N grows", f"N = {N}", tasks.assemble, setup, rounds=15)
    facts["bytes allocated per nonzero"] = memory * 2**20 / facts["nonzeros"]
    assert facts["nonzeros"] > N * N


@pytest.mark.parametrize("name", ["update Psi", "assemble again"])
def test_parameter_update(name, measure):
    task, setup = tasks.update, tasks.update_problem
    if name == "assemble again":
        task, setup = tasks.assemble, tasks.assembly_problem
    facts = measure("parameter update, N = 40", name, task, (setup, *tasks.SIZES[40]), rounds=101)
    assert facts["nonzeros"] > 1600
