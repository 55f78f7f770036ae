import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cycler_da.core.compute.chunks import map_chunks, split, workers
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.minimisers.lanczos import lanczos
from cycler_da.core.options import load
from cycler_da.methods.options import MINIMISERS


def problem(eigenvalues, seed=0):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.standard_normal((len(eigenvalues),) * 2))[0]
    matrix = basis * eigenvalues @ basis.T
    return matrix, LinearOperator(matrix.shape, matrix.dot, matrix.dot), random.standard_normal(len(matrix))


def ignore(*_):
    pass


@pytest.mark.parametrize("name", MINIMISERS)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 30))
def test_against_a_dense_solve(name, seed, size):
    matrix, hessian, gradient = problem(np.geomspace(1, 100, size), seed)
    iterates, steps = [], []

    def monitor(x, step, cost, norm):
        iterates.append((x.copy(), cost, norm))
        steps[-1] *= step
        assert x == pytest.approx(sum(steps), abs=1e-10)

    hessian = LinearOperator(matrix.shape, lambda x: steps.append(x.copy()) or matrix @ x, hessian.adjoint)
    minimum = load(MINIMISERS[name])(hessian, gradient, 300, 1e-11, monitor)
    assert minimum.converged
    assert minimum.solution == pytest.approx(-np.linalg.solve(matrix, gradient), abs=1e-9)
    for x, cost, norm in iterates:
        assert cost == pytest.approx(0.5 * x @ matrix @ x + gradient @ x, abs=1e-10)
        assert norm == pytest.approx(np.linalg.norm(matrix @ x + gradient), abs=1e-10)
    assert np.all(np.diff([cost for _, cost, _ in iterates]) < 1e-12)


@pytest.mark.parametrize("name", MINIMISERS)
def test_stopping_short_and_having_nothing_to_do(name):
    _, hessian, gradient = problem(np.geomspace(1, 100, 20))
    assert not load(MINIMISERS[name])(hessian, gradient, 3, 1e-6, ignore).converged
    idle = load(MINIMISERS[name])(hessian, 0 * gradient, 3, 1e-6, ignore)
    assert idle.converged and not idle.solution.any()


def test_reorthogonalisation_ends_in_as_many_steps_as_unknowns():
    _, hessian, gradient = problem(np.geomspace(1, 1e7, 40))
    assert lanczos(hessian, gradient, 40, 1e-9, ignore).converged


def test_ritz_pairs_find_the_leading_eigenvalues_and_take_them_out():
    matrix, hessian, gradient = problem(np.concatenate([np.linspace(1, 3, 95), [50, 200, 1e3, 4e3, 2e4]]))
    pairs = lanczos(hessian, gradient, 15, 0, ignore).ritz_pairs()
    assert pairs.values[-5:] == pytest.approx([50, 200, 1e3, 4e3, 2e4])
    preconditioner = np.array([pairs.preconditioner().apply(row) for row in np.eye(100)])
    # From 20,000 to the bulk's 3, and a little more for pairs inside the bulk that are good to a tenth.
    assert np.linalg.cond(preconditioner @ matrix @ preconditioner) < 3 * 1.1**2


@given(st.integers(0, 500), st.integers(1, 60))
def test_chunks_cover_everything_once(length, most):
    chunks = [range(length)[chunk] for chunk in split(length, most)]
    assert [index for chunk in chunks for index in chunk] == list(range(length))
    assert all(0 < len(chunk) <= most for chunk in chunks)


def test_two_workers_run_two_chunks_at_once():
    meeting = threading.Barrier(2, timeout=30)

    def wait_for_the_other(item):
        meeting.wait()
        return item

    with workers(2):
        assert map_chunks(wait_for_the_other, ["a", "b"]) == ["a", "b"]
