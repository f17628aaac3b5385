import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import optc

ECHO = "param A\nvar t\nminimize t^2\nreport B = A"
MATRIX = np.arange(12.0).reshape(3, 4)


def echoed(value):
    return optc.solve(ECHO, {"A": value})["B"]


@pytest.mark.parametrize(
    "value",
    [
        MATRIX,
        np.asfortranarray(MATRIX),
        MATRIX[::-1, ::2],
        MATRIX.astype(np.float32),
        MATRIX.astype(">f8"),
        MATRIX.astype(np.uint8),
        MATRIX > 4,
        MATRIX * (1 + 2j),
        np.broadcast_to(np.arange(4), (3, 4)),
        np.arange(24).reshape(2, 3, 4),
        MATRIX.astype(object),
        MATRIX.tolist(),
        [1, 2, 3],
        pd.Series([1.5, 2]),
        pd.DataFrame({"a": pd.array([1, 2], "Int64"), "b": [True, False]}),
        2.5,
    ],
)
def test_arrays_of_any_layout_and_type_arrive_whole(value):
    result = echoed(value)
    assert np.shape(result) == np.shape(value)
    np.testing.assert_array_equal(result, np.asarray(value).astype(complex))


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("factor", [1, 1j])
def test_sparse_formats(kind, factor):
    np.testing.assert_array_equal(echoed(scipy.sparse.coo_array(factor * MATRIX).asformat(kind)), factor * MATRIX)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo"])
def test_a_large_sparse_matrix_arrives_whole_without_a_copy_in_numpy(kind):
    random = np.random.default_rng(0)
    # Only even rows and columns have entries, so that runs also end among empty ones.
    places = 2 * random.integers(1500, size=(2, 10**6))
    matrix = scipy.sparse.coo_array((random.normal(size=10**6), tuple(places)), shape=(3000, 3000)).asformat(kind)
    model, v = optc.Model("param A\nparam v"), random.normal(size=3000)
    tracemalloc.start()
    product = model.evaluate("A * v", {"A": matrix, "v": v})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert product == pytest.approx(matrix @ v) and peak < matrix.data.nbytes / 2


def test_a_sparse_matrix_stays_sparse():
    model = optc.Model("param A")
    assert model.evaluate("sum(A)", {"A": scipy.sparse.eye(10**6)}) == 10**6


def test_numpy_makes_no_copy_of_its_own():
    model, matrix = optc.Model("param A"), np.ones((1000, 1000), np.float32)
    tracemalloc.start()
    total = model.evaluate("sum(A)", {"A": matrix})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 10**6 and peak < matrix.nbytes / 4


def test_a_frames_columns_label_the_variable():
    frame = pd.DataFrame({"age": [1.0, 0.0], "dose": [0.0, 2.0]})
    result = optc.solve("param A\nvar w[cols(A)]\nminimize sumsq(A * w - [1, 1])", {"A": frame})
    assert dict(zip(result.labels["w"], result["w"], strict=True)) == pytest.approx({"age": 1, "dose": 0.5})


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([[1, 2], [3, np.nan]], "row 2, column 2"),
        (np.ma.array([[1, 2]], mask=[[0, 1]]), "row 1, column 2"),
        (scipy.sparse.csr_array([[0, np.nan]]), "row 1, column 2"),
        (pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": [True, False]}), "row 2, column 1"),
        (pd.DataFrame({"a": [1], "town": ["12"]}), r"row 1, column 2 \(town\): '12' is not a number"),
        (np.array(["2020-01-01"], "datetime64[D]"), "not numbers"),
        ([[1, 2], [3]], "unequal length"),
        (np.zeros((1, 1, 1, 1)), "4 axes"),
        (None, "None is not a number"),
    ],
)
def test_bad_values_are_named(value, message):
    with pytest.raises(optc.Error, match=message) as raised:
        echoed(value)
    assert "`A`" in str(raised.value)


def test_texts_and_expressions(tmp_path):
    path = tmp_path / 'a "quoted" name.csv'
    path.write_text("1\n2\n")
    model = optc.Model('param file = "none.csv"\nparam b = load(file)\nparam mu = 0')
    assert model.evaluate("mu", {"file": path, "mu": optc.Expression("sum(b)")}) == 3
    assert model.evaluate("len(b)", {"file": str(path)}) == 2


def test_params_hold_for_one_call():
    model = optc.Model("param c = 1\nvar x\nminimize (x - c)^2")
    assert [model.solve({"c": 5})["x"], model.solve()["x"]] == pytest.approx([5, 1])
