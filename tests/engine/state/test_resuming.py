import json
import os
import shutil
import subprocess

import pytest
import zarr

import spbatch
from spbatch.engine.run import block_steps as steps
from spbatch.engine.state.receipts import State
from spbatch.engine.state.storage import LocalStorage
from tests.folders import contents, files, fill, save, speckled


@pytest.fixture
def run(tmp_path):
    fill(tmp_path / "in", ["a.png", "b.tif", "sub/c.png"])

    def run(inputs="in", output="out", **options):
        return spbatch.process(tmp_path / inputs, tmp_path / output, "mf", **options)

    return run


def written(folder):
    return {name: path.stat().st_mtime_ns for name, path in files(folder).items()}


def test_a_finished_run_is_not_done_again_whatever_the_tiles_or_workers(run, tmp_path):
    first, times = run(), written(tmp_path / "out")
    again = run(tile=20, workers=1)
    assert (again.resumed, again.pixels_processed, again.rows) == (3, 0, first.rows)
    assert written(tmp_path / "out") == times


def test_only_a_changed_input_a_new_one_and_a_lost_output_are_done(run, tmp_path):
    run()
    changed = tmp_path / "in/b.tif"
    old = changed.stat()
    save(changed, speckled(seed=9))
    os.utime(changed, ns=(old.st_atime_ns, old.st_mtime_ns))
    save(tmp_path / "in/d.png", speckled())
    (tmp_path / "out/a.png").unlink()

    assert run().resumed == 1
    run(output="fresh")
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")


def test_a_zarr_output_that_lost_a_chunk_is_redone(run, tmp_path):
    run(format="zarr")
    whole = contents(tmp_path / "out")
    chunk = next(name for name in whole if name.startswith("a.") and name[-1].isdigit())
    (tmp_path / "out" / chunk).unlink()
    assert run(format="zarr").resumed == 2
    assert contents(tmp_path / "out") == whole


def test_moving_the_folders_loses_nothing(run, tmp_path):
    run()
    (tmp_path / "in").rename(tmp_path / "raw")
    (tmp_path / "out").rename(tmp_path / "done")
    results = run("raw", "done")
    assert (results.resumed, results.rows[0].dataset) == (3, "raw")


def copied(tmp_path):
    (tmp_path / "copy").mkdir()
    subprocess.run(["cp", "-a", tmp_path / "in", tmp_path / "out", tmp_path / "copy"], check=True)


def archived(tmp_path):
    """A plain tar file keeps times to the second, as do some mounts."""
    (tmp_path / "copy").mkdir()
    command = "tar --format=gnu -cf - in out | tar -xf - -C copy"
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)


def edit_keeping_size_and_time(path):
    old, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x40
    path.write_bytes(content)
    os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))


@pytest.mark.parametrize("transfer", [copied, archived])
def test_a_copied_project_resumes_and_its_edited_input_is_redone(run, tmp_path, transfer):
    if transfer is copied:  # A store's stamp is a digest, which needs the exact times.
        zarr.create_array(tmp_path / "in/v.zarr", data=speckled())
    count = len(run().rows)
    transfer(tmp_path)
    edit_keeping_size_and_time(tmp_path / "copy/in/b.tif")
    assert run("copy/in", "copy/out").resumed == count - 1
    run("copy/in", "fresh")
    assert contents(tmp_path / "copy/out") == contents(tmp_path / "fresh")
    assert run("copy/in", "copy/out").resumed == run().resumed == count


def test_new_permissions_redo_nothing_and_hide_no_later_edit(run, tmp_path):
    run()
    for path in (*files(tmp_path / "in").values(), *files(tmp_path / "out").values()):
        path.chmod(0o640)
    assert run().resumed == 3
    edit_keeping_size_and_time(tmp_path / "in/b.tif")
    assert run().resumed == 2


def test_receipts_do_not_pile_up(run, tmp_path):
    for seed in range(12):
        save(tmp_path / "in/b.tif", speckled(seed=seed + 10))
        save(tmp_path / f"in/new/{seed}.png", speckled(seed=seed))
        run()
    last = run()
    history = State(str(tmp_path / "out")).history()
    assert last.resumed == len(last.rows) == 15
    assert len(history.records) <= 4
    assert len(history.receipts) <= 16


def test_other_options_need_overwrite(run, tmp_path):
    run()
    before = contents(tmp_path / "out")
    with pytest.raises(spbatch.UsageError, match=r"window was 5, now 3.*--overwrite"):
        run(window=3)
    with pytest.raises(spbatch.UsageError, match="nodata was the default, now 7"):
        run(nodata=7)
    assert contents(tmp_path / "out") == before
    assert run(window=3, overwrite=True).resumed == 0
    assert contents(tmp_path / "out") != before
    assert run(overwrite=True).resumed == 0
    assert contents(tmp_path / "out") == before


def test_overwriting_clears_outdated_outputs_but_not_those_of_a_failed_input(run, tmp_path):
    run(save_mask=True)
    (tmp_path / "in/a.png").write_text("damaged")
    (failed,) = run(format="tiff", overwrite=True).failed
    assert failed.notes == "a.png is left from an earlier run"
    assert list(files(tmp_path / "out")) == ["a.png", "b.tif", "spbatch-masks/a.tif", "sub/c.tif"]


def test_earlier_results_are_not_taken_for_inputs(run, tmp_path):
    run(output="in/first")
    assert run(output="in/second").passed_over == {"folders of earlier results": 1}
    everything = sorted((tmp_path / "in").glob("[!f]*"))
    assert spbatch.process(everything, tmp_path / "in/second", "mf").resumed == 3


@pytest.mark.parametrize("tile", [None, 16])
def test_an_input_that_changes_while_it_is_read_fails(run, tmp_path, monkeypatch, tile):
    def apply_and_touch(step, space, apply=steps.Apply.run):
        os.utime(tmp_path / "in/b.tif", (0, 0))
        return apply(step, space)

    monkeypatch.setattr(steps.Apply, "run", apply_and_touch)
    assert "changed while it was being read" in run("in/b.tif", tile=tile).failed[0].error
    assert not files(tmp_path / "out")


def test_a_folder_that_was_emptied_takes_other_options(run, tmp_path):
    run()
    for path in files(tmp_path / "out").values():
        path.unlink()
    assert not run(window=3).failed


def test_other_people_s_files_need_overwrite_and_even_then_survive(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/thesis.txt").write_text("only copy")
    with pytest.raises(spbatch.UsageError, match=r"did not write \(thesis.txt\)"):
        run()
    assert os.listdir(tmp_path / "out") == ["thesis.txt"]
    assert not run(overwrite=True).failed
    assert (tmp_path / "out/thesis.txt").read_text() == "only copy"


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_another_folder_with_the_same_names_does_not_replace_results(run, tmp_path, name):
    run()
    save(tmp_path / "tuesday" / name, speckled(seed=5))
    with pytest.raises(spbatch.UsageError, match="could replace"):
        run("tuesday")


@pytest.mark.parametrize(
    ("inputs", "output"),
    [
        ("in", "in"),
        ("in", "link"),
        ("in/a.png", "in"),
        ("in", "tangle"),
        ("in/.hidden.png", "in"),
        ("in", "in/loops"),
        ("v.zarr", "v.zarr/out"),
    ],
)
def test_no_option_lets_an_output_replace_an_input(run, tmp_path, inputs, output):
    (tmp_path / "link").symlink_to("in")
    (tmp_path / "tangle").mkdir()
    (tmp_path / "tangle/sub").symlink_to("../in/sub")
    (tmp_path / "in/loops").mkdir()
    (tmp_path / "in/loops/sub").symlink_to("..")
    save(tmp_path / "in/.hidden.png", speckled())
    zarr.create_array(tmp_path / "v.zarr", data=speckled())
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(spbatch.UsageError, match=r"overwrite the input|inside the zarr|cannot go"):
        run(inputs, output, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_the_references_cannot_be_the_output(run, tmp_path):
    shutil.copytree(tmp_path / "in", tmp_path / "clean")
    with pytest.raises(spbatch.UsageError, match="overwrite the input"):
        run(output="clean", reference=tmp_path / "clean", overwrite=True)


def test_a_crash_between_an_output_and_its_receipt_is_mended(run, tmp_path, monkeypatch):
    def crash(self, url):
        raise OSError(5, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(LocalStorage, "stamp", crash)
        with pytest.raises(spbatch.RunError):
            run()
    assert files(tmp_path / "out")
    assert run().rows == run(output="fresh").rows


def test_damaged_receipts_only_cost_their_work(run, tmp_path):
    first = run()
    sorted((tmp_path / "out/.spbatch/receipts").iterdir())[0].write_text('{"colu')
    again = run(overwrite=True)
    assert again.resumed == 2
    assert again.rows == first.rows


def test_state_from_a_later_release_is_not_misread(run, tmp_path):
    run()
    (tmp_path / "out/.spbatch/run.json").write_text(
        json.dumps({"format_version": 2, "settings": 0})
    )
    with pytest.raises(spbatch.UsageError, match="newer spbatch"):
        run()
