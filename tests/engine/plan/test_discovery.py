import os

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import spbatch
from spbatch.core.errors import UsageError
from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.plan.discovery import discover
from spbatch.engine.plan.locations import default_output
from spbatch.engine.plan.naming import assign_stems, pair_references
from spbatch.formats import OUTPUT_SUFFIXES
from spbatch.report import headline
from tests.folders import fill


def paths(*sources, skipped=()):
    return [item.path for item in discover(sources, skipped).inputs]


def inventory_of(*names):
    return Inventory(["/x"], [Input(f"/x/{n}", n, "x", n, 1, "", "", None) for n in names])


def test_a_folder_as_it_comes(tmp_path):
    root = tmp_path / "my images"
    fill(root, ["A.TIF", "b c/снимок 1.png", "misnamed.tif", "out/old.png", "spbatch-report/x.png"])
    (root / "misnamed.tif").rename(root / "scan.dat")
    for name in ("._A.TIF", "Thumbs.db", ".DS_Store", "notes.txt", "A.TIF.aux.xml"):
        (root / name).write_text("BM, said the notes")
    (root / "film.CZI").write_bytes(b"a header")
    (root / "IMG_1").write_bytes(b"\0\0\0\x18ftypheic")
    (root / "script.js.map").write_text("{}")
    (root / "unmounted").symlink_to("nowhere")
    os.mkfifo(root / "pipe.tif")
    (root / "b c/loop").symlink_to(root)
    (root / "up").symlink_to(tmp_path)
    zarr.create_array(root / "volume", data=np.ones((4, 4)))

    found = discover([root], [str(root / "out")])

    assert [item.path for item in found.inputs] == [
        "A.TIF",
        "b c/снимок 1.png",
        "scan.dat",
        "volume",
    ]
    assert found.passed_over == {
        "hidden or system files": 3,
        "not images": 4,
        "broken links": 1,
        "links that loop": 2,
    }
    assert found.unread == {"Zeiss CZI": 1, "HEIF": 1}


def test_images_that_cannot_be_read_are_named_by_kind_and_alone_they_fail_the_run(tmp_path):
    fill(tmp_path / "in", ["a.png"])
    for name in ("b.nd2", "c.nd2", "d.dm4"):
        (tmp_path / "in" / name).write_bytes(b"a header")
    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf")
    assert "does not read: 1 Gatan DM, 2 Nikon ND2" in " ".join(headline(results))
    (tmp_path / "in/a.png").unlink()
    with pytest.raises(UsageError, match="does not read 1 Gatan DM, 2 Nikon ND2"):
        spbatch.process(tmp_path / "in", tmp_path / "again", "mf")


def test_a_folder_keeps_its_whole_name_in_the_default_output(tmp_path):
    (tmp_path / "scan.rec").mkdir()
    (tmp_path / "stack.h5").touch()
    names = [default_output([tmp_path / name], "denoised") for name in ("scan.rec", "stack.h5")]
    assert names == [f"{tmp_path}/scan.rec-denoised", f"{tmp_path}/stack-denoised"]


def test_a_picture_keeps_its_output_name_beside_an_array_of_the_same_name(tmp_path):
    fill(tmp_path / "in", ["a.png"])
    np.save(tmp_path / "in/a.npy", np.zeros((9, 8), "u1"))
    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf", format="tiff")
    assert [row.output for row in results.rows] == ["a.npy.tif", "a.tif"]


def test_linked_folders_are_followed_and_a_broken_link_gets_a_row(tmp_path):
    fill(tmp_path, ["elsewhere/a.png", "in/b.png"])
    (tmp_path / "in/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in/gone.png").symlink_to(tmp_path / "nowhere")
    assert paths(tmp_path / "in") == ["b.png", "gone.png", "linked/a.png"]


def test_several_folders_are_datasets_with_distinct_names(tmp_path):
    fill(tmp_path, ["monday/raw/a.png", "tuesday/raw/a.png", "darks/a.png"])
    sources = [tmp_path / name for name in ("monday/raw", "tuesday/raw", "darks", "darks/")]
    assert paths(*sources) == ["darks/a.png", "monday-raw/a.png", "tuesday-raw/a.png"]


def test_files_and_patterns_keep_their_paths_below_the_folder_they_share(tmp_path):
    fill(tmp_path, ["x/a.png", "y/a.png", "y/deep/b.png", "y/c.tif", "y/[1].png"])
    assert paths(tmp_path / "x/a.png", tmp_path / "y/a.png") == ["x/a.png", "y/a.png"]
    assert paths(tmp_path / "y/**/b*") == ["deep/b.png"]
    assert paths(tmp_path / "y/*") == ["[1].png", "a.png", "c.tif", "deep/b.png"]
    assert paths(tmp_path / "y/[1].png") == ["[1].png"]


@pytest.mark.parametrize(
    ("source", "words"),
    [("empty", "no images in"), ("absent", "does not exist"), ("*.tif", "nothing matches")],
)
def test_nothing_to_do_is_refused(tmp_path, source, words):
    (tmp_path / "empty").mkdir()
    with pytest.raises(UsageError, match=words):
        discover([tmp_path / source])


@pytest.mark.parametrize(
    ("sources", "expected"),
    [
        (["images/"], "images-denoised"),
        (["images/*.png"], "images-denoised"),
        (["images/a.png", "images/b.png"], "images-denoised"),
        (["a.fits.gz"], "a-denoised"),
        (["group.zarr/raw"], "group-denoised"),
        (["monday", "tuesday"], "denoised"),
        (["images/a.ome.tif"], "images/a-denoised"),
    ],
)
def test_the_default_output_lies_beside_the_input(tmp_path, monkeypatch, sources, expected):
    monkeypatch.chdir(tmp_path)
    zarr.create_group("group.zarr").create_array("raw", data=np.ones((4, 4)))
    assert default_output([tmp_path / s for s in sources], "denoised") == str(tmp_path / expected)


SUFFIXES = st.lists(
    st.sampled_from([".jpg", ".png", ".PNG", ".tif", ".ome", ".zarr", "-2"]), max_size=3
)


@given(st.sets(SUFFIXES.map(lambda parts: "a" + "".join(parts)), min_size=2, max_size=12))
def test_no_format_can_make_two_inputs_share_an_output(names):
    inputs = inventory_of(*sorted(names)).inputs
    assign_stems(inputs)
    for item in inputs:
        converted = {(item.stem + suffix).lower() for suffix in OUTPUT_SUFFIXES}
        for other in inputs:
            theirs = {other.path, *(other.stem + suffix for suffix in OUTPUT_SUFFIXES)}
            assert other is item or converted.isdisjoint(name.lower() for name in theirs)


def test_references_pair_by_path_whatever_the_extension():
    inventory = inventory_of("a.tif", "b.png", "c.bmp", "d.png", "e.jpg.png", "s/a.ome.zarr")
    references = "a.png", "b.png", "b.tif", "c.png", "c.tif", "e.jpg", "e.png", "s/a.tif"
    pair_references(inventory, inventory_of(*references))
    assert [
        item.reference.path if item.reference else item.score_note for item in inventory.inputs
    ] == [
        "a.png",
        "b.png",
        "ambiguous reference: c.png or c.tif",
        "missing reference: none is named d.*",
        "e.jpg",
        "s/a.tif",
    ]


def test_patterns_pass_over_loops_clutter_and_folders_without_images(tmp_path):
    root = tmp_path / "run [1]"
    fill(root, ["day/a.tif", "day/@eaDir/a.tif", "night/b.tif"])
    (root / "logs").mkdir()
    (root / "day/latest").symlink_to(".")
    assert paths(root / "**/*.tif") == paths(root / "*") == ["day/a.tif", "night/b.tif"]


@pytest.mark.parametrize("sources", [["memory://bucket"], ["memory://one/a", "memory://two/a"]])
def test_no_default_output_is_another_bucket(sources):
    with pytest.raises(UsageError, match="name a folder with -o"):
        default_output(sources, "denoised")


def test_a_file_named_by_itself_finds_the_reference_with_most_of_its_path(tmp_path):
    fill(tmp_path, ["clean/a.tif", "clean/sub/a.tif", "noisy/sub/a.png"])
    inventory = discover([tmp_path / "noisy/sub/a.png"])
    pair_references(inventory, discover([tmp_path / "clean"]))
    assert inventory.inputs[0].reference.path == "sub/a.tif"


@pytest.mark.parametrize(("names", "paired"), [(["x.png", "y.png"], 2), (["a.png", "b.png"], 1)])
def test_one_clean_file_serves_any_name_unless_its_own_is_there(tmp_path, names, paired):
    fill(tmp_path, ["a.tif"])
    inventory = inventory_of(*names)
    pair_references(inventory, discover([tmp_path / "a.tif"]))
    assert sum(item.reference is not None for item in inventory.inputs) == paired
