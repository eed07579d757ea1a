"""The solvers' settings. A setting is a few words, and each word stands for some options.

BEST has the fastest of those that were tried on 10% to 30% of each problem's unknowns, and on
G2_circuit and the fracture sequence as they are. Where two were level, or another won the single
solve, both run. To try more: `bench_sequence.py bracket-p1 --size 0.1 --solver "gamg:rcm icc"`.
"""

from typing import Any


def _smoothers(method: str, before: str, after: str) -> dict[str, Any]:
    return {"presmoother": (method, {"sweep": before}), "postsmoother": (method, {"sweep": after})}


def _boomer(**options: object) -> dict[str, object]:
    return {f"pc_hypre_boomeramg_{option}": value for option, value in options.items()}


ALWAYS: dict[str, dict[str, Any]] = {
    "esbench+cholmod": {"cholmod": True},
    "es-r": {"method": "es-r", "renumber": False},  # the default of release 0.1.0
    "gamg": {
        "pc_type": "gamg",
        "pc_gamg_coarse_eq_limit": 500,
        "pc_gamg_reuse_interpolation": True,
        "pc_gamg_esteig_ksp_type": "cg",
    },
    "hypre": {"pc_type": "hypre"},
}

# A word is either here, or `key=number` with a key of NUMBERS.
WORDS: dict[str, dict[str, Any]] = {
    "rcm": {"rcm": True},  # reverse Cuthill-McKee on the nodes, off the clock
    # PyAMG. "one-way" is Gauss-Seidel forward on the way down and backward on the way up.
    "classical": {"build": "ruge_stuben_solver"},
    "second-pass": {"CF": ("RS", {"second_pass": True})},
    "aggregation": {"build": "smoothed_aggregation_solver", "improve_candidates": None},
    "energy": {"smooth": ("energy", {"maxiter": 2})},
    "one-way": _smoothers("gauss_seidel", "forward", "backward"),
    "one-way-blocks": _smoothers("block_gauss_seidel", "forward", "backward"),
    # GAMG, whose default smoother is two steps of Chebyshev with Jacobi
    "sor": {
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "sor",
        "mg_levels_ksp_max_it": 1,
    },
    "block-jacobi": {"mg_levels_pc_type": "pbjacobi"},
    "icc": {
        "mg_levels_ksp_type": "chebyshev",
        "mg_levels_pc_type": "icc",
        "mg_levels_ksp_max_it": 1,
    },
    # hypre's BoomerAMG
    "hmis": _boomer(coarsen_type="HMIS", interp_type="ext+i", P_max=4),
    "one-sweep": _boomer(relax_type_down="SOR/Jacobi", relax_type_up="backward-SOR/Jacobi"),
    "no-cf": _boomer(no_CF=True),
    "modes": _boomer(nodal_coarsen=6, vec_interp_variant=3, vec_interp_qmax=4),
    # CHOLMOD, whose default tries AMD, and then METIS if the fill is large
    "amd": {"ordering_method": "amd"},
    "metis": {"ordering_method": "metis"},
    "nesdis": {"ordering_method": "nesdis"},
    "simplicial": {"mode": "simplicial"},
}
NUMBERS = {
    "threads": "threads",
    "rebuild": "rebuild_every",  # steps of a changing sequence; by default it only updates
    "starts": "remembered",  # how many earlier solutions the warm start combines
    "threshold": "pc_gamg_threshold",
    "squared": "pc_gamg_aggressive_coarsening",  # levels
    "steps": "mg_levels_ksp_max_it",
    "strong": "pc_hypre_boomeramg_strong_threshold",
    "aggressive": "pc_hypre_boomeramg_agg_nl",  # levels
}

MULTIGRID = ("pyamg", "gamg", "hypre")
_LEAN = "one-sweep no-cf"
_OLD_DEFAULT_AND_SPLU = {"es-r": [""], "splu": [""]}

# GAMG's SOR meets a singular block on the solids, and its default smoother fails after updates
# in topology optimisation. hypre does far better on elasticity by components than with "modes".
BEST: dict[str, dict[str, list[str]]] = {
    "circuit": {
        "pyamg": ["classical second-pass one-way"],
        "gamg": ["sor"],
        "hypre": [f"rcm hmis {_LEAN}", f"hmis {_LEAN} aggressive=1"],
        "cholmod": ["amd", "metis"],
        **_OLD_DEFAULT_AND_SPLU,
    },
    "grid 2D": {"pyamg": ["classical"], "gamg": ["sor"], "hypre": [_LEAN], "cholmod": ["amd"]},
    "grid 3D": {
        "pyamg": ["classical second-pass one-way"],
        "gamg": ["icc threshold=0.01"],
        "hypre": [f"hmis {_LEAN} aggressive=1"],
        "cholmod": ["metis"],
    },
    "triangles": {
        "pyamg": ["rcm classical second-pass one-way"],
        "gamg": ["rcm sor squared=0 threshold=0.02"],
        "hypre": [f"rcm {_LEAN}", f"rcm hmis {_LEAN} aggressive=1"],
        "cholmod": ["amd"],
    },
    "hexahedra": {
        "pyamg": ["aggregation one-way-blocks"],
        "gamg": ["icc threshold=0.01"],
        "hypre": [f"hmis {_LEAN} aggressive=1"],
        "cholmod": ["metis"],
    },
    "linear tetrahedra": {
        "pyamg": ["rcm aggregation energy one-way"],
        "gamg": ["rcm icc"],
        "hypre": [f"rcm hmis {_LEAN} strong=0.5"],
        "cholmod": ["metis"],
    },
    "quadratic tetrahedra": {
        "pyamg": ["rcm aggregation one-way-blocks"],
        "gamg": ["rcm icc threshold=0.03"],
        "hypre": [f"rcm hmis {_LEAN} strong=0.5"],
        "cholmod": ["metis"],
    },
    "frame": {
        "pyamg": ["aggregation one-way"],
        "gamg": ["icc threshold=0.01"],
        "hypre": [f"hmis {_LEAN}"],
        "cholmod": ["metis"],
    },
    "topology": {
        "es-r": [""],
        "pyamg": ["aggregation one-way starts=8 rebuild=3"],
        "gamg": ["icc threshold=0.01 starts=8 rebuild=8"],
        "hypre": [f"hmis {_LEAN} aggressive=1 starts=8 rebuild=3"],
        "cholmod": ["metis"],
    },
    "fracture": {
        "pyamg": ["aggregation one-way starts=4"],
        "gamg": ["sor starts=4"],
        "hypre": [f"hmis {_LEAN} starts=4"],
        "cholmod": [""],
        **_OLD_DEFAULT_AND_SPLU,
    },
    "small": {"cholmod": [""], **_OLD_DEFAULT_AND_SPLU},
}
# Over 2.5 times slower than the best multigrid in those trials.
FAR_BEHIND = {
    "circuit": ["gamg"],
    "grid 2D": ["gamg"],
    "grid 3D": ["pyamg"],
    "hexahedra": ["hypre"],
    "linear tetrahedra": ["hypre"],
    "quadratic tetrahedra": ["hypre"],
    "topology": ["pyamg", "hypre"],
}


def entrants(
    family: str, chosen: list[tuple[str, str | None]], all_peers: bool
) -> list[tuple[str, str]]:
    """Solvers with their settings. One that was chosen without a setting gets the family's."""
    best = {"esbench": [""], "esbench+cholmod": [""], "earlier": [""]} | BEST[family]
    left_out = [] if all_peers else FAR_BEHIND.get(family, [])
    return [
        (solver, setting)
        for solver, given in chosen or [(solver, None) for solver in best if solver not in left_out]
        for setting in (best.get(solver, []) if given is None else [given])
    ]


def options_of(solver: str, setting: str) -> dict[str, Any]:
    options = dict(ALWAYS.get(solver, {}))
    for word in setting.split():
        key, _, number = word.partition("=")
        if number:
            options[NUMBERS[key]] = int(number) if number.isdigit() else float(number)
        else:
            options |= WORDS[word]
    return options
