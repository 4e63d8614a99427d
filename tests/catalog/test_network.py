import numpy as np
import pytest

from simwise.catalog.network import network
from simwise.errors import ProblemError

TABLE = np.random.default_rng(0).normal(size=(40, 14))


def test_the_weights_are_in_the_authors_order():
    weights = np.zeros(91)
    weights[[13 + 4, 78 + 1, 84 + 1, 90]] = 2, 0.5, 3, -1  # the second unit reads the fifth feature
    problem, expected = network(TABLE), 3 * np.tanh(2 * TABLE[:, 4] + 0.5) - 1
    outputs = problem.simulate(weights, TABLE, np.random.default_rng(0))
    assert outputs == pytest.approx(expected)
    assert problem.truth(weights) == pytest.approx(np.mean((expected - TABLE[:, 13]) ** 2))
    assert problem.signed_losses(outputs, TABLE).mean() == pytest.approx(problem.truth(weights))


@pytest.mark.heavy
def test_the_housing_data_has_its_known_size_and_linear_error():
    problem = network()
    assert problem.inputs.shape == (506, 14)
    assert problem.space.decode(problem.space.start)[-1] == pytest.approx(22.5328, abs=1e-4)
    assert problem.target == pytest.approx(21.8948, abs=1e-3)


def test_reads_a_file_and_standardises_a_constant_feature(tmp_path):
    np.savetxt(tmp_path / "table.csv", np.c_[np.ones(40), TABLE[:, 1:]], delimiter=",")
    inputs = network(tmp_path / "table.csv", standardise=True).inputs
    assert inputs[:, :13].std(axis=0) == pytest.approx([0] + [1] * 12)
    assert inputs[:, 13] == pytest.approx(TABLE[:, 13])


@pytest.mark.parametrize(
    ("table", "cause"),
    [(TABLE[:, 1:], "13 features"), ([["a"] * 14], "numbers only"), (np.r_[TABLE, [[np.nan] * 14]], "Row 41")],
)
def test_a_bad_table_is_explained(table, cause):
    with pytest.raises(ProblemError, match=cause):
        network(table)
