"""These need petsc4py and mpirun: `make test-mpi`."""

import importlib.util
import json
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from esbench import SequenceSolver
from esbench.matrices.generators import generate

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
HAS_FENICSX = importlib.util.find_spec("dolfinx")


@pytest.fixture(scope="module")
def run_cases(mpirun, tmp_path_factory):
    parent = tmp_path_factory.mktemp("cases")

    def run(ranks, *names, **variables):
        folder = Path(tempfile.mkdtemp(dir=parent))
        mpirun(ranks, "-m", "tests.petsc.cases", folder, *names, **variables)
        return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]

    return run


@pytest.fixture(scope="module")
def outcome(mpirun, run_cases):
    """What a program gave on one rank or two. Those on one run side by side, to use both cores."""
    programs = {
        "cases": run_cases,
        "failing": lambda ranks: run_cases(ranks, "histories", "exception", status=1),
    }
    if HAS_FENICSX:
        programs["fenicsx"] = lambda ranks: mpirun(ranks, "examples/fenicsx_loads.py")

    @cache
    def on_one_rank():
        with ThreadPoolExecutor() as pool:
            return {name: pool.submit(program, 1) for name, program in programs.items()}

    return lambda name, ranks: programs[name](ranks) if ranks > 1 else on_one_rank()[name].result()


@pytest.fixture(scope="module", params=[2, 1])
def ranks(request, outcome):
    return outcome("cases", request.param)


@pytest.fixture(scope="module", params=[1, 2])
def failed(request, outcome):
    """A program whose last rank ends in an exception, which must leave it with status 1."""
    return outcome("failing", request.param)


@pytest.fixture
def seen(ranks):
    return ranks[0]


@pytest.fixture(scope="module")
def serial():
    a = generate("elasticity3d:40x6x6").full()
    return SequenceSolver(a, tol=1e-9).solve(np.random.default_rng(0).random(a.shape[0])).x


def within(found, iterations):
    return found["residual"] < 1e-8 and found["iterations"] <= iterations


@pytest.mark.parametrize(
    "name", ["aij", "baij", "sbaij", "aijperm", "aijsell", "idle_rank", "mumps"]
)
def test_it_gains_and_agrees_with_the_library(ranks, seen, serial, name):
    assert within(seen[name], seen["no_subspaces"]["iterations"] / 2)
    x = np.concatenate([rank[name]["x"] for rank in ranks])
    assert x == pytest.approx(serial, abs=1e-8 * abs(serial).max())


def test_it_is_one_symmetric_operator(seen):
    for first, mirrored, again in seen["symmetric"]:
        assert first == again == pytest.approx(mirrored, rel=1e-9)
        assert first > 0


def test_a_scalar_problem_gets_the_constant_and_learns_nothing(seen):
    for found in seen["plate"], seen["idle_plate"], seen["rings"], seen["uncleared_columns"]:
        assert "the constant on each" in found["view"]
        assert "learnt 0, trials 0" in found["view"]
    assert within(seen["plate"], seen["learnt_plate"]["iterations"])
    assert within(seen["idle_plate"], seen["learnt_plate"]["iterations"])


@pytest.mark.parametrize(("coarse", "most"), [("repeated", 30), ("mumps", 30), ("gamg", 45)])
def test_islands_are_right_even_after_they_move(ranks, seen, coarse, most):
    for step, found in enumerate(seen["islands"][coarse]):
        x = np.concatenate([rank["islands"][coarse][step]["x"] for rank in ranks])
        assert x == pytest.approx(np.linspace(0, 1, len(x)), abs=1e-5)
        assert found["iterations"] <= most
        assert "learnt 0, trials 0" in found["view"]


def test_learnt_parts_are_split_at_new_weak_links(seen):
    assert seen["learnt_parts_after_a_change"] == 1


def test_flipped_signs_are_learnt(seen):
    assert "4 vectors on each" in seen["flipped"]["view"]
    assert within(seen["flipped"], 1.5 * seen["learnt_plate"]["iterations"])


def test_a_plate_and_a_solid_are_learnt_though_their_rows_sum_to_zero(seen):
    for default, learnt in seen["constant_is_not_enough"]:
        assert "learnt 1" in default["view"]
        assert within(default, learnt["iterations"])


def test_a_changed_matrix_keeps_what_was_learnt(seen):
    first, other_values, other_pattern, other_size = seen["changes"]
    assert within(other_values, 1.3 * first["iterations"])
    assert within(other_pattern, 1.3 * first["iterations"])
    assert "factorised 3, learnt 1" in other_pattern["view"]
    assert within(other_size, seen["aij"]["iterations"])


def test_equal_values_are_not_factorised_again(seen):
    first, equal, rounded, touched = seen["assembled_again"]
    assert equal["x"] == first["x"]
    assert "set-ups 3, factorised 1," in rounded["view"]
    assert "set-ups 4, factorised 2," in touched["view"]


@pytest.mark.parametrize("name", ["hardening", "sudden", "cracking", "evening_out", "time_steps"])
def test_every_solve_keeps_up_with_coefficients_that_change_by_1e5(failed, name):
    for old, new in failed[0]["histories"][name]:
        assert old["iterations"] <= 1.5 * new["iterations"]
        assert old["residual"] < 1e-6


def test_a_collected_ksp_frees_its_pc(seen):
    assert seen["endings"] == [True] * 3


def test_an_exit_handler_can_still_solve(seen):
    repeated, mumps, gamg = seen["at_exit"]
    for found in repeated, mumps, gamg:
        assert within(found, 1.5 * seen["plate"]["iterations"])


def test_after_an_exception_every_rank_gets_through_its_exit(failed):
    assert ["exception" in rank for rank in failed] == [True] * (len(failed) - 1) + [False]


def test_a_near_null_space_is_used(seen):
    assert within(seen["rigid_body_modes"], 0.9 * seen["one_round"]["iterations"])


def test_singular_matrices_and_dirichlet_rows(seen):
    for found in *seen["neumann"], seen["uncleared_columns"]:
        assert within(found, 1.5 * seen["plate"]["iterations"])
    assert within(seen["learnt_neumann"], 1.5 * seen["learnt_plate"]["iterations"])


def test_a_large_coarse_problem_goes_to_multigrid(seen):
    assert "type: gamg" in seen["multigrid"]["view"]
    assert within(seen["multigrid"], 1.5 * seen["plate"]["iterations"])
    assert within(seen["multigrid_beam"], 1.5 * seen["idle_rank"]["iterations"])


def test_mumps_has_workspace_to_spare(seen):
    """With its own 20% it ran out on poisson2d:1000 and 8 ranks, which is too slow a test."""
    assert seen["mumps_workspace"] >= 200


def test_mumps_takes_the_iterations_of_the_repeated_factor(seen):
    assert "package used to perform factorization: mumps" in seen["mumps"]["view"]
    assert seen["mumps"]["iterations"] == pytest.approx(seen["idle_rank"]["iterations"], abs=1)


def test_an_easy_matrix_gets_no_subspaces(seen):
    for name in "easy", "tiny":
        assert "no local subspaces" in seen[name]["view"]
        assert within(seen[name], 15)


def test_options_and_the_view(ranks, seen):
    view = seen["plate"]["view"]
    assert f"IC(0) on {len(ranks)} diagonal blocks" in view
    assert "Cholesky factor" in view
    view = seen["prefix"]["view"]
    for text in "8 vectors", "shift 0.01", "(heat_esbench_coarse_)", "type: redundant":
        assert text in view
    assert within(seen["prefix"], seen["learnt_plate"]["iterations"])


def test_options_that_come_late_and_go_early(seen):
    found = seen["options_set_twice_and_then_removed"]
    assert "8 vectors" in found["view"]
    assert "type: redundant" in found["view"]
    assert within(found, 1.2 * seen["learnt_plate"]["iterations"])


def test_a_flag_does_not_swallow_the_next_option(seen):
    assert "using absolute value" in seen["flag_before_another_option"]["view"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("negative", "on rank {last}: .* not positive definite"),
        ("not_finite", "on rank {last}: .* not finite"),
        ("dense", "aij, baij or sbaij, not .*dense"),
        ("mumps_short_of_memory", r"MUMPS could not factorise .* INFOG\(1\) = -9"),
        ("bad_value", "-pc_esbench_vectors must be a multiple of 4"),
        ("bad_type", "-pc_esbench_rounds must be an integer"),
    ],
)
def test_a_refusal_is_raised_on_every_rank(ranks, name, message):
    for rank in ranks:
        assert re.search(message.format(last=len(ranks) - 1), rank[name])


def test_a_rank_between_two_others(run_cases, serial):
    solids = "sbaij", "idle_rank", "mumps"
    ranks = run_cases(3, *solids, "idle_plate", "multigrid", "negative")
    for name in solids:
        x = np.concatenate([rank[name]["x"] for rank in ranks])
        assert x == pytest.approx(serial, abs=1e-8 * abs(serial).max())
        assert within(ranks[0][name], 70)
    assert within(ranks[0]["idle_plate"], 35)
    assert within(ranks[0]["multigrid"], 35)
    assert all("on rank 2" in rank["negative"] for rank in ranks)


def test_64_bit_indices(run_cases):
    if not (folder := max(Path("/usr/lib/petscdir").glob("petsc64-*/*-real"), default=None)):
        pytest.skip("needs Debian's python3-petsc4py-64-real")
    names = "aij", "sbaij", "multigrid", "mumps"
    path = str(folder / "lib/python3/dist-packages")
    seen = run_cases(2, *names, PETSC_DIR=str(folder), PYTHONPATH=path)[0]
    assert seen["index_bits"] == 64
    assert all(within(seen[name], 70) for name in names)


@pytest.mark.skipif(not HAS_FENICSX, reason="needs FEniCSx")
@pytest.mark.parametrize("count", [1, 2])
def test_the_fenicsx_example(outcome, count):
    said = outcome("fenicsx", count)
    assert "set-ups 3, factorised 1, learnt 1" in said
    lines = re.findall(r"(\d+) iterations, residual (\S+), largest displacement (\S+)", said)
    iterations, residuals, displacements = np.array(lines, float).T
    assert iterations.max() < 60
    assert residuals.max() < 2e-8
    # A bar of length 4 and Young's modulus 2.6, which bends by q L⁴ / 8 E I and shears too.
    assert displacements == pytest.approx([155, 155, 4**2 / 2 / 2.6], rel=0.1)
