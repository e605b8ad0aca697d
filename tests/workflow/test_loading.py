import contextlib
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spbatch import UsageError
from spbatch.schemes import DEFAULT_SCHEME, SCHEMES
from spbatch.workflow.document import WorkflowError
from spbatch.workflow.loading import load
from spbatch.workflow.places import PHOTOGRAPHS, located
from spbatch.workflow.saving import as_yaml

PLAIN = """\
datasets: clean  # 5 µm
noise:
  density: 0.6
schemes:
  - name: 2mf
    merge_threshold: [0.001, 0.2]
keep_images: true
"""


@pytest.mark.parametrize(
    "typed",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("0.6", "60%").replace("0.2", "20 %"),
        PLAIN.replace("0.001", "1e-3").replace("0.6", "'.6'"),
        PLAIN.replace("merge_threshold", "Merge-Threshold").replace("2mf", "2MF"),
        PLAIN.replace("true", "Yes"),
        PLAIN.replace(": ", ":\t"),
        PLAIN.replace(" ", "\u00a0"),
        PLAIN.replace("[0.001, 0.2]", "{from: 0.001, to: 0.2, step: 0.199}"),
        f"---\n{PLAIN}...\n",
    ],
)
def test_a_file_means_the_same_however_it_is_typed(write, typed):
    expected = load(write(PLAIN))
    assert expected.experiments[0].transforms[0].values["merge_threshold"] == (0.001, 0.2)
    assert load(write(typed)) == expected


def test_paths_are_relative_to_the_file_and_stay_text(write, tmp_path):
    for folder in ("project/007", "project/no"):
        Path(folder).mkdir(parents=True)
    text = "datasets: [007, no, ../clean]\noutput: 1e3\nexecution: {scheduler: dask.json}"
    workflow = load(write(text, "project/flow.yaml"))
    expected = tuple(f"{tmp_path}/{name}" for name in ("project/007", "project/no", "clean"))
    assert workflow.experiments[0].datasets == expected
    assert workflow.output == f"{tmp_path}/project/1e3"
    assert workflow.execution.scheduler == f"{tmp_path}/project/dask.json"


def test_a_span_has_exact_values_and_both_ends(write):
    text = "datasets: clean\nnoise: {density: [1%, {from: 0.1, to: 0.4, step: 0.1}]}"
    assert load(write(text)).experiments[0].noise.values["density"] == (0.01, 0.1, 0.2, 0.3, 0.4)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("shemes: mf", 2, "did you mean 'schemes'?"),
        ("colour: red", 2, "it takes description, datasets"),
        ("schemes: 2fm", 2, "did you mean '2mf'?"),
        ("schemes:\n- name: mf\n  treshold: 1", 4, "did you mean 'threshold'?"),
        ("schemes:\n- mf: {window: 3}", 3, "`- name: mf`"),
        ("schemes:\n- name: mf\n  window: 3\n  Window: 5", 5, "repeated (first on line 4)"),
        ("datasets: noisy", 2, "repeated (first on line 1)"),
        ("schemes:\n- name: mf\n  window:\n  - 3\n  - 4", 6, "must be odd"),
        ("schemes: {name: mf, passes: 300%}", 2, "whole number"),
        ("schemes: {name: mf, threshold: .nan}", 2, "must be a number"),
        ("schemes: {name: mf, threshold: 1e999}", 2, "must be a number"),
        ("schemes: {name: mf, threshold: [0,1, 0,2]}", 2, "lists 0.0 twice"),
        ("schemes: {name: mf, window: []}", 2, "empty list"),
        ("schemes: [mf, mf]", 2, "its own `label`"),
        ("schemes:", 2, "has no value"),
        ("noise:\n  density: 60", 3, "did you mean 60%?"),
        ("noise:\n  density: 0,6", 3, "did you mean 0.6"),
        ("noise:\n  density: 10%, 20%", 3, "the list [10%, 20%]"),
        ("noise:\n  density: 0.1-0.5", 3, "{from: A, to: B, step: C}"),
        ("noise:\n  density:0.1", 2, "space after the colon"),
        ("noise: {density: {from: 0, to: 1, step: 0}}", 2, "`step` above 0"),
        ("noise: {model: fixed}", 2, "has no density"),
        ("noise: {density: 0.1}\nreference: clean", 3, "remove one"),
        ("rank_by: ssim", 2, "needs clean images"),
        ("reference: clean\nmetrics: psnr\nrank_by: ssim", 4, "add it to `metrics`"),
        ("reference: claen", 2, "did you mean 'clean'?"),
        ("reference: skimage:camra", 2, "did you mean 'camera'?"),
        ("sample: 0.1", 2, "did you mean 10%?"),
        ("range: [5, 1]", 2, "rise"),
        ("keep_images: maybe", 2, "true or false"),
        ("execution:\n  workers: 2\n  memory_limit: lots", 4, "such as 4GB"),
        ("entropy_maps:\n- m: 2\n  window: 3", 4, "must be at least 5"),
        ("entropy_maps: {r: 0.2}\nschemes: mf", 3, "its own experiment"),
        ("experiments:\n  ../up: {sample: 1}", 3, "cannot name a folder"),
        ("future: 1\nformat_version: 2", 3, "upgrade spbatch"),
        ("noise:\n\tdensity: 1", 3, "spaces, not tabs"),
        ('output: "C:\\data"', 2, "single quotes"),
        ("reference: *.png", 2, "in quotes"),
        ("schemes: [mf, ae\nsample: 1\n\n", 2, "close each ["),
        ("---\ndatasets: noisy", 2, "one workflow in a file"),
        ("output: a\0b", 2, "not text"),
    ],
)
def test_a_mistake_is_refused_with_its_line_and_a_remedy(write, text, line, words):
    with pytest.raises(WorkflowError) as refusal:
        load(write(f"datasets: clean\n{text}"))
    assert str(refusal.value).startswith(f"flow.yaml, line {line}: ")
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "noise: {density: {from: 0, to: 1, step: 1e-300}}",
        "schemes: {name: mf, passes: &n {from: 1, to: 900, step: 1}, threshold: *n}",
        "noise: {density: 1, seed: &n {from: 1, to: 40, step: 1}}\nschemes: {name: mf, passes: *n}",
        "schemes: {name: mf, passes: {from: 1, to: 600, step: 1}}\nexperiments: {a: {}, b: {}}",
    ],
)
def test_a_sweep_past_the_stated_size_is_refused(write, text):
    with pytest.raises(WorkflowError, match="the limit is 1,000"):
        load(write(f"datasets: clean\n{text}"))


def test_loading_runs_no_code(write):
    with pytest.raises(WorkflowError, match=r"line 1: datasets has the tag !!python"):
        load(write("datasets: !!python/object/apply:os.mkdir [made]"))
    assert not Path("made").exists()


@pytest.mark.parametrize(
    "content",
    [b"", b"[" * 5000, b"datasets: &a [*a]", b"- a", b"#" * 2_000_000, b"datasets: caf\xe9"],
    ids=["empty", "deep", "circular", "list", "huge", "code page"],
)
def test_what_is_no_workflow_is_refused(write, content):
    with pytest.raises(UsageError, match=r"flow\.yaml"):
        load(write(content))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(
    st.integers(0, len(PLAIN)), st.integers(0, 6), st.text("[]{}:,-&*!%'\"\n .e1a~?|", max_size=4)
)
def test_a_slip_of_the_hand_never_crashes_the_loader(write, start, length, slip):
    with contextlib.suppress(WorkflowError):
        assert load(write(PLAIN[:start] + slip + PLAIN[start + length :])).size >= 1


def test_experiments_take_the_keys_that_they_do_not_set(write):
    text = PLAIN + "experiments:\n  a: {schemes: mf}\n  b: {noise: null}\n  c: {entropy_maps: {}}"
    a, b, c = load(write(text)).experiments
    assert (a.size, a.noise.values["density"], a.rank_by) == (1, (0.6,), "ssim")
    assert (b.size, b.noise, b.scoring) == (2, None, None)
    assert (c.maps_entropy, c.noise, c.format, c.datasets) == (True, None, "tiff", a.datasets)


def test_entries_of_one_scheme_are_told_apart(write):
    text = "datasets: clean\nschemes: [{name: mf, window: 3, passes: [1, 2]}, mf, ae]"
    labels = [grid.label for grid in load(write(text)).experiments[0].transforms]
    assert labels == ["mf (window 3)", "mf (window 5, passes 25)", "ae"]


def test_the_saved_workflow_holds_every_default(write):
    saved = yaml.safe_load(as_yaml(load(write("datasets: clean"))))
    assert saved["format_version"] == 1
    (scheme,) = saved["schemes"]
    assert (
        scheme
        == {"name": DEFAULT_SCHEME, "label": DEFAULT_SCHEME} | SCHEMES[DEFAULT_SCHEME]().values()
    )


def test_the_saved_workflow_loads_as_the_same_from_elsewhere(write):
    text = f"""
        datasets: [clean, skimage:coins]
        sample: 12.5%
        range: [-1.5, 4095]
        execution: {{workers: 3, memory_limit: 4GB, scheduler: "127.0.0.1:8786"}}
        experiments:
          one: {{noise: {{density: 1e-7, seed: {2**64 - 1}}}, schemes: {list(SCHEMES)}}}
          "2": {{reference: clean, scoring: {{gaussian: on, entropy: {{kind: fuzzy, r: 1e-3}}}}}}
          maps: {{description: "None", entropy_maps: {{label: none, r: [null, 0.1]}}}}
    """
    workflow = load(write(text))
    assert load(write(as_yaml(workflow), "noisy/saved.yaml")) == workflow


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_each_photograph_comes_with_scikit_image(name):
    assert Path(located(f"skimage:{name}")).is_file()
