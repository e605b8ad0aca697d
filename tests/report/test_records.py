import math
from importlib.metadata import version

import numpy as np
import pytest

from spbatch.report import printable
from tests.report.runs import (
    HOSTILE_NAMES,
    failed,
    read_csv,
    read_summary,
    results,
    row,
    scattered,
)


def test_csv_gives_back_every_row_and_number():
    run = results([*scattered(20), failed("broken.png", 'is "cut", short')])
    broken, *lines = read_csv(run)
    assert (broken["status"], broken["error"], broken["ssim"]) == ("failed", 'is "cut", short', "")
    assert [(line["path"], float(line["ssim"])) for line in lines] == [
        (row.path, row.ssim) for row in run.rows[1:]
    ]


@pytest.mark.parametrize("name", HOSTILE_NAMES)
def test_no_name_is_a_formula_or_breaks_a_record(name):
    run = results([row(name, name, ssim=0.9), failed("~", name, name)])
    named, broken = sorted(read_csv(run), key=lambda line: line["status"], reverse=True)
    for cell in (named["path"], named["dataset"], named["output"], broken["error"]):
        assert cell.removeprefix("'") == printable(name)
        assert cell.lstrip()[0] not in "=+-@"
    assert list(read_summary(run)["datasets"]) == [printable(name)]


def test_a_negative_number_stays_a_number():
    (line,) = read_csv(results([row("a.tif", range_low=-5.5, ssim=-0.25)]))
    assert (line["range_low"], line["ssim"]) == ("-5.5", "-0.25")


@pytest.mark.parametrize(
    ("command", "fields", "present", "absent"),
    [
        ("process", {}, {"changed_fraction", "range_high"}, {"ssim", "reference"}),
        ("process", {"ssim": 0.9}, {"ssim_map_dilated", "ssim_before", "score_note"}, set()),
        ("compare", {"ssim": 0.9, "changed": None}, {"ssim"}, {"ssim_before", "changed_fraction"}),
        ("noise", {}, {"changed_fraction"}, {"psnr"}),
        ("entropy", {"changed": None}, {"output"}, {"changed_fraction", "psnr"}),
    ],
)
def test_columns_suit_the_command(command, fields, present, absent):
    (line,) = read_csv(results([row("a.png", **fields)], command))
    assert present | {"path", "status", "error"} <= set(line)
    assert not absent & set(line)


def test_statistics_equal_numpys_for_each_dataset():
    sets = {"a": scattered(30, "a", prefix="a/"), "b": scattered(7, "b", prefix="b/")}
    summary = read_summary(results([*sets["a"], *sets["b"], failed("b/x", dataset="b")]))
    assert (summary["images"], summary["ok"], summary["failed"]) == (38, 37, 1)
    for name, rows in sets.items():
        values = [row.ssim for row in rows]
        spread = np.quantile(values, [0, 0.05, 0.5, 0.95, 1])
        expected = dict(zip(["min", "p05", "median", "p95", "max"], spread, strict=True))
        expected |= {"count": len(rows), "infinite": 0}
        expected |= {"mean": np.mean(values), "std": np.std(values)}
        assert summary["datasets"][name]["statistics"]["ssim"] == pytest.approx(expected)


def test_infinite_psnr_is_counted_apart_and_json_stays_strict():
    run = results([row("a", ssim=1.0, psnr=math.inf), row("b", ssim=0.5, psnr=20.0)])
    psnr = read_summary(run)["statistics"]["psnr"]
    assert (psnr["infinite"], psnr["count"], psnr["mean"]) == (1, 1, 20)
    assert [line["psnr"] for line in read_csv(run)] == ["inf", "20.0"]


def test_summary_records_how_the_run_was_made():
    run = results([row("a")], pixels_processed=3_000_000)
    summary = read_summary(run)
    assert (summary["format_version"], summary["options"]) == (1, run.options)
    assert (summary["seconds"], summary["megapixels_per_second"]) == (2, 1.5)
    for library in ("numpy", "dask", "numba", "scikit-image"):
        assert summary["versions"][library] == version(library)


def test_sets_are_ranked_on_the_images_that_they_share():
    scores = {"full/easy": 0.9, "full/hard": 0.1, "part/easy": 0.7}
    rows = [row(path, path[:4], None, ssim) for path, ssim in scores.items()]
    comparison = read_summary(results(rows, "compare"))["comparison"]
    assert comparison["shared_images"] == 1
    assert comparison["ranking"]["ssim"] == [
        {"name": "full", "value": 0.9, "relative_difference": 0},
        {"name": "part", "value": 0.7, "relative_difference": pytest.approx(25)},
    ]
