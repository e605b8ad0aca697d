import math

import pytest

from spbatch.report import headline, rows_to_preview
from tests.report.runs import failed, read_summary, results, row, scattered


def said(rows, command="process", **fields):
    return " ".join(headline(results(rows, command, **fields)))


def standouts(rows):
    datasets = read_summary(results(rows))["datasets"].values()
    return [found["path"] for dataset in datasets for found in dataset["standouts"]]


def test_without_references_the_verdict_speaks_only_of_changes():
    assert headline(results([row("a", changed=0.1), row("b", changed=0.3), failed("c")])) == [
        "Cleaned 2 of 3 images with 2mf in 2.00 s; 1 failed.",
        "On average 20.0% of pixels changed: 15.0% were brightened and 5.0% darkened.",
    ]


def test_scores_are_given_before_and_after():
    assert "PSNR went from 10.00 dB to 36.00 dB, SSIM from 0.100 to 0.900" in said(
        [row("a", ssim=0.9)]
    )


def test_an_image_that_got_worse_is_named():
    rows = [row("good", ssim=0.9), row("harmed", ssim=0.9, ssim_before=1.0)]
    assert "SSIM fell for 1 image: harmed." in said(rows)


def test_different_ranges_are_told_and_equal_ones_are_not():
    assert "range" not in said([row("a"), row("b")])
    assert said([row("a", range_high=4095)]).endswith("The intensity range was 0 to 4095.")
    assert "2 different ranges: 0 to 255 (1 image) and 0 to 4095 (1 image)" in said(
        [row("a"), row("b", range_high=4095)]
    )


def test_unscored_rows_passed_over_files_and_advice_are_told():
    rows = [row("a", ssim=0.9), row("b", score_note="no reference")]
    text = said(rows, passed_over={"hidden": 2, "not an image": 1}, advice=["Try \x1boutliers."])
    assert "Scores are missing for 1 image (b: no reference)." in text
    assert "Passed over 3 files: hidden (2), not an image (1)." in text
    assert text.endswith(r"Try \x1boutliers.")


def test_a_remark_on_scores_is_not_taken_for_a_missing_score():
    run = results([row("a", ssim=0.9, score_note="compared unscaled")])
    assert "Scores need care for 1 image (a: compared unscaled)." in headline(run)
    assert read_summary(run)["unscored"] == 0


def test_resumed_work_is_not_claimed():
    rows = [row("a"), row("b")]
    assert said(rows, resumed=2).startswith("Nothing to do: all 2 images were already done.")
    assert "(1.5 MP/s). Of these, 1 was already done" in said(
        rows, resumed=1, pixels_processed=3_000_000
    )


def test_exact_matches_are_told():
    exact = row("a", changed=None, ssim=1.0, psnr=math.inf)
    assert "PSNR is ∞ dB" in said([exact], "compare")
    assert "PSNR is 20.00 dB" in said([exact, row("b", changed=None, ssim=0.5)], "compare")


def test_a_comparison_names_the_best_set():
    rows = [row("a/x", "a", None, 0.7), row("b/x", "b", None, 0.9)]
    assert (
        "b has the best mean SSIM, 0.900; a follows with 0.700, a relative difference of 25.0%."
        in said(rows, "compare")
    )


@pytest.mark.parametrize(
    "odd", [{"changed": 0.6}, {"changed": 0.0}, {"ssim": 0.5}, {"range_high": 4095}]
)
def test_an_unusual_image_stands_out(odd):
    assert standouts([*scattered(50), row("odd", **odd)]) == ["odd"]


def test_ordinary_scatter_and_stray_pixels_do_not_stand_out():
    assert standouts(scattered(2000)) == []
    clean = [row(f"{index}", changed=0.0) for index in range(20)]
    assert standouts([*clean, row("two pixels", changed=2 / 512**2)]) == []


def test_an_image_is_judged_against_its_own_dataset():
    quiet = [row(f"b/{index}", "b", changed=0.01) for index in range(6)]
    assert standouts([*scattered(50, "a"), *quiet, row("b/odd", "b", changed=0.3)]) == ["b/odd"]


def test_previews_are_of_the_worst_and_the_middle():
    rows = [row(f"{tenth}", ssim=tenth / 10) for tenth in range(1, 10)] + [failed("0")]
    assert [row.path for row in rows_to_preview(results(rows))] == ["1", "2", "5", "6"]
    rows = [row(f"{tenth}", changed=tenth / 10) for tenth in range(1, 4)]
    assert [row.path for row in rows_to_preview(results(rows))] == ["3", "2"]


@pytest.mark.parametrize(("datasets", "expected"), [(2, 2), (12, 12), (40, 12)])
def test_previews_are_shared_among_datasets_and_bounded(datasets, expected):
    rows = [row for n in range(datasets) for row in scattered(9, f"{n}", prefix=f"{n}/")]
    chosen = rows_to_preview(results(rows))
    assert len(chosen) <= 12
    assert len({row.dataset for row in chosen}) == expected


def test_candidate_sets_are_previewed_on_the_same_pictures():
    scores = {"a/x": 0.1, "a/y": 0.8, "a/z": 0.9, "b/x": 0.99, "b/y": 0.5, "b/z": 0.7}
    rows = [row(path, path[0], None, ssim) for path, ssim in scores.items()]
    chosen = rows_to_preview(results(rows, "compare"))
    assert [row.path for row in chosen] == ["a/y", "b/y", "a/z", "b/z"]
