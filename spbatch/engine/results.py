"""What a run hands back: a row an input, and crops for the report."""

from __future__ import annotations

import importlib
import operator
from dataclasses import dataclass, field, fields
from typing import Any

from spbatch.core.tiles import Array, Range


@dataclass(slots=True)
class Row:
    """One input's line in `metrics.csv`. None is an empty cell."""

    path: str
    """Relative to the input folder; with several folders, behind the dataset's name."""
    dataset: str
    status: str = "ok"
    """`ok` or `failed`."""
    error: str = ""
    output: str = ""
    """Relative to the output folder."""
    notes: str = ""
    """What the output could not keep."""
    shape: str = ""
    dtype: str = ""
    pixels: int | None = None
    """Valid samples in all planes: the denominator of the fractions."""
    range_low: float | None = None
    range_high: float | None = None
    changed_fraction: float | None = None
    brightened_fraction: float | None = None
    darkened_fraction: float | None = None
    noise_model: str = ""
    noise_density: float | None = None
    reference: str = ""
    score_note: str = ""
    """Why a score is empty although the run has references."""
    psnr: float | None = None
    ssim: float | None = None
    ssim_map: float | None = None
    ssim_map_dilated: float | None = None
    psnr_before: float | None = None
    ssim_before: float | None = None
    ssim_map_before: float | None = None
    ssim_map_dilated_before: float | None = None
    revision: int | None = None
    """Of the scheme that made the output."""
    damage_left: str = ""
    """What damage the scheme saw and did not remove, and what to try on it."""
    detail_fraction: float | None = None
    """For the paper's schemes: the pixels that changed although they were part of a line."""
    signal_change: float | None = None
    """The change of the sum of all pixels, as a fraction of it. A loss is negative."""
    mean_change: float | None = None
    """The mean size of the changes, in the image's units."""
    largest_change: float | None = None
    signal_change_by_channel: str = ""
    """For several channels, the value of each, as in `1: -0.02; 2: 0`. So are the next two."""
    mean_change_by_channel: str = ""
    largest_change_by_channel: str = ""
    series_frames: int | None = None
    """With `series`: the fewest frames by which a plane was judged, itself included."""
    peak_fraction: float | None = None
    """The share of the removed bright spots that were as smooth as stars."""

    def __reduce__(self) -> tuple[Any, ...]:
        """By position, since a client may unpickle thousands a second."""
        return Row, cells_of(self)


COLUMNS = [column.name for column in fields(Row)]
cells_of = operator.attrgetter(*COLUMNS)


@dataclass
class Results:
    """The outcome of a run."""

    command: str
    """`process`, `noise`, `entropy` or `compare` (whose datasets are the candidate sets)."""
    output: str
    """The output folder."""
    options: dict[str, Any]
    """Every setting, defaults filled in, as JSON values. `reference` is None without one."""
    rows: list[Row]
    """Sorted by path."""
    started: str
    """ISO 8601, in UTC."""
    seconds: float
    workers: int
    resumed: int = 0
    """Rows that an earlier run had finished."""
    pixels_processed: int = 0
    """By this run, so without the resumed rows."""
    passed_over: dict[str, int] = field(default_factory=dict)
    """Files that are no inputs, counted by reason."""
    advice: list[str] = field(default_factory=list)
    """Sentences for the summary, such as which other scheme to try."""
    unread: dict[str, int] = field(default_factory=dict)
    """Files that look like images in a format that spbatch does not read, counted by format."""
    invocation: str = ""
    """The command line that started the run; empty for a call from Python."""

    @property
    def failed(self) -> list[Row]:
        """The rows of the inputs that failed."""
        return [row for row in self.rows if row.status == "failed"]

    def to_dataframe(self) -> Any:
        """The rows as a pandas `DataFrame`, with the columns of `metrics.csv`."""
        return _tables().as_dataframe(self)

    def _repr_html_(self) -> str:
        return _tables().as_html(self)


def _tables() -> Any:
    """The report builds on these classes, so it is found only when a user asks for a table."""
    return importlib.import_module("spbatch.report.notebook")


@dataclass(frozen=True)
class Preview:
    """The same full-resolution crop of one input's images, as (Y, X) or (Y, X, 3) arrays."""

    origin: tuple[int, int]
    plane: str
    """Which plane of a stack this is, in words; empty for a single picture."""
    data_range: Range
    before: Array
    """The input; in a comparison, the reference."""
    after: Array
    """The output; in a comparison, the candidate."""
    reference: Array | None
    entropy: dict[str, Array]
    """(Y, X) entropy maps in [0, 1], under `before`, `after` and, if there is one, `reference`."""
    nodata: float | None = None
    noise_kind: str = ""
    """What the input's noise looks like: `salt-and-pepper`, `hot pixels`, or empty."""
    has_peaks: bool = False
    """Whether small smooth peaks, such as stars, lie among its hot pixels."""
    void_value: float | None = None
    """A value that seems to mark missing pixels, although it is taken for data."""
    is_mosaic: bool = False
    """Whether the input seems to be a colour mosaic, although it is not taken for one."""
    is_series: bool = False
    """Whether the next frame shows the same scene, although the scheme did not use it."""
    thumbnail: Array | None = None
    """Evenly spaced pixels of the whole plane from which `after` is cut."""
    plane_shape: tuple[int, int] | None = None


@dataclass(frozen=True)
class SeriesView:
    """What changed in the frames of one series."""

    name: str
    frames: int
    changed: dict[int, float]
    """The share of changed pixels, by the frame's number from 1; of a long stack, for a sample."""
    mapped_frames: int
    changes: Array
    """For each cell of a grid over the plane, the mean share of changed pixels in those frames."""
    plane_shape: tuple[int, int]
