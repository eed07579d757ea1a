from itertools import pairwise

import pytest

from esbench.paper.published import case_records
from esbench.report.figures.gallery import figure_files, plates
from esbench.report.tables.results import all_tables
from esbench.study.series import Study
from esbench.study.tidy import case_rows
from tests.report.samples import case, condition, matrix, paired, row, solve, unavailable


def gallery(*records):
    return {plate.number: plate for plate in plates(Study(records)) if "fused" not in plate.name}


def marked_points(axes):
    return {
        (line.get_marker(), line.get_markerfacecolor() == "none", round(x, 3))
        for line in axes.lines
        if line.get_linestyle() == "None"
        for x in line.get_xdata()
    }


def test_the_papers_matrices_are_drawn_if_there_else_the_largest():
    others = [case(matrix("small", n=10)), case(matrix("large", n=10**7)), condition()]
    found = gallery(*others, case(matrix("Hook_1498", "collection")), condition(matrix("bcsstk06")))
    assert list(found) == [None, *range(1, 12)]
    for number, name in [(2, "Hook_1498"), (3, "Hook_1498"), (5, "large"), (8, "bcsstk06")]:
        assert name in found[number].draw().get_suptitle()
    assert "beam" in gallery(*others)[9].draw().get_suptitle()


def test_speedups_are_drawn_with_their_marks():
    record = case()
    record.rows[1].solves = [solve(50, stop="stagnated")]
    record.rows[2].solves = [solve(200, true_residual=1e-3)]
    record.rows.append(row("ES-R-ICCG", None, 20, solve(30)))
    found = gallery(record)
    correction, deflation, extension = found[1].draw().axes
    assert marked_points(correction) == {("x", True, 6), ("s", True, 1.5)}
    assert marked_points(deflation) == {("o", False, 3), ("s", False, 1.5)}
    assert "extension" in extension.get_title()
    legend = " ".join(text.get_text() for text in found[2].draw().legends[0].get_texts())
    assert "20 *" in legend and "5 !" in legend and "* did not converge" in legend


def test_published_speedups_are_labelled_and_only_beside_their_matrix():
    for origin, expected in [("collection", True), ("file", False)]:
        figure = gallery(paired(case(matrix("Serena", origin))))[6].draw()
        assert any("published" in t.get_text() for t in figure.legends[0].get_texts()) == expected
        assert ("|" in {marker for marker, *_ in marked_points(figure.axes[0])}) == expected
    fused = gallery(case(matrix("Serena", "collection")))[6].draw()
    assert "|" not in {marker for marker, *_ in marked_points(fused.axes[0])}


def test_the_cost_model_sets_the_measured_ratio_against_both_models():
    paper, ours = gallery(case(kernels="textbook"))[7].draw().axes
    gamma = (116 + 16 * 20 + 24 * 30) / (100 + 24 * 30)
    assert paper.lines[1].get_xydata()[0] == pytest.approx([gamma, 1.5])
    assert ours.lines[1].get_xydata()[0] == pytest.approx([1.8, 1.5])


def test_gamma_is_scored_on_the_textbook_kernels_with_large_matrices_apart():
    gamma, traffic = gallery(case())[7].draw().axes
    assert "not timed" in gamma.get_title() and "fused" in traffic.get_title()
    large = paired(case(matrix("large", n=600_000), conventions="paper"))
    plate = gallery(large, paired(case(), fused_cost=2), paired(case(matrix("b"))))[7]
    panels = plate.draw().axes
    assert "Over 500,000 rows: large." in plate.caption and "Over" in panels[0].get_ylabel()
    assert "of 4 within" in panels[0].get_title() and "of 8 within" in panels[2].get_title()
    assert "\n" not in plate.draw().get_suptitle()
    assert [axes.lines[1].get_ydata()[0] for axes in panels[:2]] == pytest.approx([1.5, 1.8])


def test_times_are_drawn_with_their_intervals_and_pale_only_without_one():
    record = paired(case(), noise=0.2)
    figure, expected = gallery(record)[6].draw(), case_rows(record)[1]
    (low, _), (high, _) = figure.axes[0].collections[0].get_segments()[0]
    assert [low, high] == [expected[f"textbook_time_speedup_{end}"] for end in ("low", "high")]
    assert (len(figure.axes), figure.axes[0].lines[0].get_alpha()) == (2, 1)
    once = case()
    for each in once.rows:
        del each.solves[1:]
    assert gallery(once)[6].draw().axes[0].lines[0].get_alpha() < 1


def test_a_large_gain_of_an_extension_leaves_the_papers_solvers_their_scale():
    record = case()
    record.rows += [row("ES-R-ICCG", None, 20, solve(50)), row("ES-L-ICCG", None, 4, solve(7))]
    correction, _, extensions = gallery(record)[1].draw().axes
    assert list(correction.get_xticks()) == pytest.approx([1, 1.2, 1.5, 2, 2.5, 3])
    assert list(extensions.get_xticks()) == pytest.approx([1, 2, 3, 5, 10, 20, 30])


def test_counts_are_drawn_before_they_are_timed():
    found = gallery(case(timing="paired"))
    assert [found[number].draw is None for number in (1, 6, 7)] == [False, True, True]


@pytest.mark.parametrize(
    "record",
    [
        unavailable("Serena"),
        case(rows=[row("ICCG", None, None, solve(9)), row("ES-D-ICCG", 1e-3, 0)]),
    ],
)
def test_nothing_is_drawn_from_nothing(record):
    found = plates(Study([record]))
    assert figure_files(found) == {}
    assert all("needs" in plate.caption for plate in found)


def test_degenerate_solves_are_drawn_and_give_the_same_bytes_twice():
    exact = solve(0)
    exact.history = [0.0]
    rows = [row("ICCG", None, None, solve(1)), row("ES-D-ICCG", 1e-3, 1, exact)]
    found = plates(Study([case(matrix(r"$\frac$ 行列"), rows)]))
    files = figure_files(found)
    assert list(files) == [
        f"figures/{n}.{s}" for n in ("figure3", "solves") for s in ("png", "svg")
    ]
    assert files == figure_files(found)


@pytest.mark.parametrize("blocks", [1, 40])
def test_each_figure_of_speedups_shows_the_numbers_of_the_table_that_it_cites(blocks):
    records = [
        paired(case(matrix(name), threads=blocks, blocks=blocks), fused_cost=cost)
        for name, cost in [("plate", 2.6), ("shell", 1.1)]
    ]
    study = Study(records)
    tables = {table.name: table for table in all_tables(study)}
    drawn = [plate for plate in plates(study) if plate.draw and plate.number in (1, 6, 10, 11)]
    assert [plate.stem.endswith("-fused") for plate in drawn] == [False, False, True]
    for plate in drawn:
        table, column = tables[plate.table], 4 if plate.number in (6, 11) else 3
        iccg, *rows = table.rows
        expected = sorted(
            float(iccg[k]) / float(each[k])
            for each in rows
            for k in (column, column + 3)
            if each[2] != "0"
        )
        lines = [line for axes in plate.draw().axes for line in axes.lines]
        shown = sorted(x for line in lines if line.get_marker() != "None" for x in line.get_xdata())
        assert shown == pytest.approx(expected, rel=0.01)
        assert table.title.partition(".")[0] in plate.caption
        if column == 4:
            kernels = "fused" if plate.stem.endswith("-fused") else "textbook"
            assert f"{kernels} kernels" in plate.caption and f"{kernels} kernels" in table.title


def test_the_other_figures_show_the_numbers_of_their_tables():
    record = paired(case(rhs="random"), noise=0.2, fused_cost=2.6)
    study = Study([record, condition()])
    tables = {table.name: table.rows for table in all_tables(study)}
    found = gallery(record, condition())

    for number, solver in [(2, "ES-SC-ICCG"), (3, "ES-D-ICCG")]:
        rows = [r for r in tables[found[number].table] if r[0] in ("ICCG", solver) and r[2] != "0"]
        ends = [line.get_xdata()[-1] for line in found[number].draw().axes[0].lines]
        assert ends[: len(rows)] == [int(each[3]) for each in rows]

    for axes, name in zip(found[7].draw().axes, ["table3-textbook", "table3"], strict=True):
        iccg, *paces = (float(r[4]) / int(r[3]) for r in tables[name] if r[2] != "0")
        shown = [y for line in axes.lines[1:] for y in line.get_ydata()]
        assert shown == pytest.approx([pace / iccg for pace in paces], rel=0.01)

    ((_, _, estimate, _, _, exact, *_),) = tables[found[8].table]
    smallest = [bars.get_segments()[0][0][0] for bars in found[8].draw().axes[0].collections]
    assert smallest == pytest.approx([float(exact), float(estimate)], rel=0.005)


def test_every_row_of_the_demo_has_its_own_colour():
    record = case()
    record.rows[3], record.rows[6] = (row(r.solver, 1e-5, 1, solve(250)) for r in record.rows[3::3])
    record.rows += [row("ES-R-ICCG", None, 20, solve(50)), row("ES-L-ICCG", None, 4, solve(7))]
    (plate,) = (plate for plate in plates(Study([record])) if plate.name == "solves")
    assert len({line.get_color() for line in plate.draw().axes[0].lines}) == 9


def test_the_labels_of_the_published_counts_stand_apart():
    figure = plates(Study(case_records()))[0].draw()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 4


@pytest.mark.parametrize("kernels", ["fused", "textbook"])
def test_a_sweep_says_on_which_kernels_it_was_timed(kernels):
    study = Study([case(samples=samples, kernels=kernels) for samples in (10, 20)])
    (plate,) = (plate for plate in plates(study) if plate.name == "sweep-samples")
    assert f"timed on the {kernels} kernels" in " ".join(plate.draw().get_suptitle().split())
