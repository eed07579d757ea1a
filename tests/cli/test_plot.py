from tests.report.samples import condition, stored


def test_draws_what_it_can_and_says_what_the_rest_need(esbench, tmp_path):
    stored(tmp_path / "esbench-results", condition())
    done = esbench("plot", "--out", "out")
    starts = [(tmp_path / name).read_bytes()[:4] for name in done.stdout.splitlines()]
    assert starts == [b"\x89PNG", b"<?xm"] * 2
    assert done.stderr.count("No Figure") == 9
