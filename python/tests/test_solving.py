import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import optc

LASSO = "param A\nparam b\nparam mu = 1\nvar x[cols(A)]\nminimize sumsq(A * x - b) + mu * norm1(x)"
DATA = {"A": np.eye(3), "b": [3, 0.25, -2]}
ROSENBROCK = "var x[2] init [-1.2, 1]\nminimize 100 * (x[2] - x[1]^2)^2 + (1 - x[1])^2"
# Gradient steps need far more iterations for this than a test waits.
ENDLESS = "param d = logspace(0, 12, 20000)\nvar x[len(d)] init 1\nminimize dot(d, x .^ 2)"


def test_a_lasso_is_soft_thresholding():
    result = optc.Model(LASSO).solve(DATA, tol=1e-10)
    assert (result.status, result["x"].shape) == ("optimal", (3,))
    assert result["x"] == pytest.approx([2.5, 0, -1.5])
    assert result.objective == pytest.approx(4.5625)
    assert str(result).startswith("status     optimal") and "<th>x</th>" in result._repr_html_()


def test_a_sweep_gives_a_result_for_each_value():
    path = optc.Model(LASSO).sweep("mu", [10, 1, 0.1], DATA)
    assert [result["x"][0] for result in path] == pytest.approx([0, 2.5, 2.95])


def test_multipliers_and_reports():
    result = optc.solve("var x\nminimize x^2\nsubject to floor: x >= 3\nreport twice = 2 * x")
    assert (result.multipliers["floor"], result.reports["twice"]) == pytest.approx((6, 6))


def test_standard_errors():
    result = optc.solve("param y\nvar m\nminimize sumsq(y - m)", {"y": [1, 2, 6]}, errors="least-squares")
    assert result.standard_errors["m"] == pytest.approx(np.std([1, 2, 6], ddof=1) / np.sqrt(3))


def test_cross_validation_scores_the_rows_left_out():
    model = optc.Model("param y\nparam mu\nvar m\nminimize sumsq(y - m) + mu * m^2\nreport loss = sumsq(y - m)")
    [point] = model.cross_validate("mu", [1], {"y": [2, 4]}, split=["y"], score="loss", folds=2)
    assert point.folds == pytest.approx([0, 9], abs=1e-6) and point.mean == pytest.approx(4.5)


def test_faults_carry_their_place():
    with pytest.raises(optc.Error) as raised:
        optc.solve("var x\nminimize x + y")
    fault = pickle.loads(pickle.dumps(raised.value))
    assert (fault.line, fault.column) == (2, 14) and "minimize x + y" in str(fault)


@pytest.mark.parametrize(("option", "message"), [({"tolerance": 1}, "tol"), ({"max_iter": -1}, "whole")])
def test_bad_options(option, message):
    with pytest.raises(optc.Error, match=message):
        optc.solve(ROSENBROCK, **option)


def test_habits_from_other_tools_get_a_hint():
    with pytest.raises(optc.Error, match="Model.from_file"):
        optc.Model("lasso.opt")
    with pytest.raises(optc.Error, match="params go in a dictionary"):
        optc.Model(LASSO).solve(**DATA)


def test_an_unpickled_result_starts_a_model_that_shares_only_some_variables():
    start = pickle.loads(pickle.dumps(optc.solve("var x\nvar y\nminimize (x + 2)^2 + y^2")))
    assert optc.solve("var x init 2\nminimize (x^2 - 1)^2", init=start)["x"] == pytest.approx(-1)


def test_starts(tmp_path):
    model = optc.Model("var x init 2\nminimize (x^2 - 1)^2")
    left = model.solve(init={"x": -2})
    left.save(tmp_path / "left.npz")
    for start in [left, pickle.loads(pickle.dumps(left)), tmp_path / "left.npz"]:
        assert model.solve(init=start)["x"] == pytest.approx(-1)


@pytest.mark.parametrize("name", ["result.json", "result.npz", "result"])
def test_a_pickled_result_saves_the_same_files(tmp_path, name):
    result = optc.solve(LASSO, DATA | {"A": pd.DataFrame(np.eye(3), columns=["a", "b", "c"])})
    copy = pickle.loads(pickle.dumps(result))
    contents = []
    for folder, one in [(tmp_path / "first", result), (tmp_path / "second", copy)]:
        folder.mkdir()
        one.save(folder / name)
        contents.append({path.name: path.read_bytes() for path in folder.rglob("*.*")})
    assert contents[0] and contents[0] == contents[1] and str(copy) == str(result)


def test_models_pickle(tmp_path):
    (tmp_path / "b.csv").write_text("7\n")
    (tmp_path / "m.opt").write_text('param b = load("b.csv")\nvar x\nminimize (x - b)^2')
    model = pickle.loads(pickle.dumps(optc.Model.from_file(tmp_path / "m.opt")))
    assert model.solve()["x"] == pytest.approx(7) and "chosen solver" in model.explain()


def test_a_callback_sees_each_iteration_and_can_stop():
    seen = []

    def stop_at_three(iteration):
        seen.append(iteration.number)
        if iteration.number == 3:
            raise StopIteration

    result = optc.solve(ROSENBROCK, callback=stop_at_three)
    assert (seen[-3:], result.status) == ([1, 2, 3], "interrupted")
    with pytest.raises(ZeroDivisionError):
        optc.solve(ROSENBROCK, callback=lambda _: 1 / 0)


def test_ctrl_c_keeps_the_best_point():
    model = optc.Model(ENDLESS)
    # The timer's thread can only fire if the solve has let go of the interpreter's lock.
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt) as raised:
        model.solve(solver="prox-grad", max_iter=10**9, time_limit=60)
    assert raised.value.result is model.result and model.result.status == "interrupted"
    assert model.result.objective < model.evaluate("sum(d)")


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_solves_a_model_whose_threads_it_lacks():
    model, forking = optc.Model(LASSO), multiprocessing.get_context("fork")
    model.solve(DATA, threads=2)
    answer = forking.Value("d")

    def solve():
        answer.value = model.solve(DATA, threads=2).objective

    child = forking.Process(target=solve, daemon=True)
    child.start()
    child.join(30)
    assert answer.value == pytest.approx(4.5625)


def test_threads_share_a_model():
    model, barrier = optc.Model("param c\nvar x init 0\nminimize exp(x) - c * x"), threading.Barrier(2, timeout=60)

    def solve(c):
        return model.solve({"c": c}, callback=lambda it: it.number == 1 and barrier.wait())["x"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, [2, 3])) == pytest.approx(np.log([2, 3]))


def test_derivatives_drive_scipy():
    f = optc.Model(ROSENBROCK).derivatives()
    assert f.hessian_vector([1, 2], [1, 0]) == pytest.approx(scipy.optimize.rosen_hess([1, 2])[0])
    found = scipy.optimize.minimize(f.value, f.start, jac=f.gradient, hessp=f.hessian_vector, method="trust-ncg")
    assert found.x == pytest.approx([1, 1], abs=1e-3)
    with pytest.raises(optc.Error, match="2 unknowns, not 3"):
        f.gradient([1, 2, 3])


def test_the_command_is_installed(tmp_path):
    command = Path(sysconfig.get_path("scripts"), "optc")
    subprocess.run([command, "examples", "lasso", "--to", tmp_path], check=True)
    solve = subprocess.run([command, "solve", tmp_path / "lasso.opt", "--json"], check=True, capture_output=True)
    assert json.loads(solve.stdout)["status"] == "optimal"
    assert subprocess.run([command, "solve", tmp_path / "none.opt"], capture_output=True).returncode == 2


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["result"].status == "optimal" and len(names["path"]) == len(names["scores"]) == 3
