"""What to do with each input. Where and in what pieces it is done has no effect on the result."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from spbatch.core.caching import unlocked_cached_property
from spbatch.core.errors import OptionError
from spbatch.core.intensity import checked_nodata, checked_range
from spbatch.core.options import Option, check_choice
from spbatch.core.planes import ImageInfo
from spbatch.core.tiles import Range, Transform
from spbatch.core.version import __version__
from spbatch.formats import OUTPUT_FORMATS
from spbatch.metrics.scores import Scoring


def checked_dataset(path: Any) -> str | None:
    """Validate a user's `dataset`, and spell it one way."""
    if path is None:
        return None
    if not isinstance(path, str) or not path.strip("/"):
        raise OptionError(
            "dataset", f"must be a path in the file, such as /entry/data, not {path!r}"
        )
    return "/" + path.strip("/")


@dataclass(frozen=True, kw_only=True)
class Job:
    """Read, corrupt with `noise`, apply `transform`, score and write; each step is optional."""

    command: str
    output: str
    """The output folder, as an absolute path or a URL."""
    noise: Transform | None = None
    """With noise, the clean input is its own reference and gives the range."""
    transform: Transform | None = None
    scoring: Scoring | None = None
    data_range: Range | None = None
    nodata: float | None = None
    bayer: bool | None = None
    """Like `nodata`, None for what each file says."""
    dataset: str | None = None
    """The path of the frames in each HDF5 file; None for what its convention names."""
    output_format: str = "same"
    keep_images: bool = True
    save_mask: bool = False
    provenance: bool = False
    """Let each output say how it was made, where its format has a place for that."""
    redo: bool = False
    """Make again what an earlier run has finished."""
    debug: bool = False
    """Let an unexpected exception stop the run, instead of failing one input."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "data_range", checked_range(self.data_range))
        object.__setattr__(self, "nodata", checked_nodata(self.nodata))
        Option(None, "", bool).check("bayer", self.bayer)
        object.__setattr__(self, "dataset", checked_dataset(self.dataset))
        object.__setattr__(self, "save_mask", bool(self.save_mask))
        output_format = check_choice("format", self.output_format, OUTPUT_FORMATS)
        object.__setattr__(self, "output_format", output_format)
        if self.makes_new_images and self.output_format not in ("tiff", "zarr", "hdf5"):
            raise OptionError(
                "format", "must be tiff or zarr (or hdf5), to hold floating-point maps"
            )

    @property
    def writes_images(self) -> bool:
        return self.transform is not None and self.keep_images

    @property
    def makes_new_images(self) -> bool:
        """Whether the outputs are something else than versions of the inputs."""
        return self.transform is not None and self.transform.output_dtype is not None

    @property
    def keeps_hdf5(self) -> bool:
        """Whether an HDF5 input is written again as a whole, links and all."""
        is_kept = self.output_format in ("same", "hdf5")
        return self.writes_images and is_kept and not self.makes_new_images

    @property
    def neighbours(self) -> int:
        return self.transform.neighbours if self.transform else 0

    def described(self, info: ImageInfo) -> ImageInfo:
        """An input image, as this job takes it."""
        return info.told(self.nodata, self.bayer)

    @property
    def stages(self) -> list[Transform | Scoring]:
        return [stage for stage in (self.noise, self.transform, self.scoring) if stage is not None]

    @unlocked_cached_property
    def seconds_per_megapixel(self) -> float:
        return sum(stage.seconds_per_megapixel for stage in self.stages)

    def pixel_settings(self) -> dict[str, Any]:
        """What decides the outputs. An output folder holds the results of one such set."""
        settings: dict[str, Any] = {"command": self.command}
        if self.transform is not None:
            settings |= {"scheme": self.transform.name, **self.transform.identity()}
        if self.noise is not None:
            settings["noise"] = self.noise.identity()
        told = {"nodata": self.nodata, "bayer": self.bayer, "dataset": self.dataset}
        settings |= {name: value for name, value in told.items() if value is not None}
        settings |= {"provenance": True} if self.provenance else {}
        data_range = None if self.data_range is None else list(self.data_range)
        return settings | {"data_range": data_range, "format": self.output_format}

    def description(self) -> str:
        """How the outputs are made, in a line that is the same for every run of this job."""
        settings = self.pixel_settings() | {"revision": self.transform and self.transform.revision}
        command = settings.pop("command")
        words = (
            f"{name}={value}"
            for name, value in settings.items()
            if value is not None and name != "provenance"
        )
        return f"spbatch {__version__} {command}: {', '.join(words)}"

    def options(self) -> dict[str, Any]:
        """The `settings` in full, with the options that they leave out while at their defaults."""
        return self.settings() | (self.transform.values() if self.transform else {})

    def settings(self) -> dict[str, Any]:
        """What decides the outputs and the rows."""
        scoring = None if self.scoring is None else dataclasses.asdict(self.scoring)
        return self.pixel_settings() | {
            "scoring": scoring,
            "keep_images": self.keep_images,
            "save_mask": self.save_mask,
        }
