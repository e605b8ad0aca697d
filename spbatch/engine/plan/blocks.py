"""How one input is cut up: whole, or in blocks that fit the memory and keep the workers busy."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from spbatch.core.errors import ImageError
from spbatch.core.memory import PROCESS_BYTES, in_bytes
from spbatch.core.planes import ImageInfo, working_dtype
from spbatch.engine.job import Job
from spbatch.engine.layout import Copy, Layout, Role, Shape, grid_size, made_info

SMALL_TILE, _MOST_SMALL_TILES = 32, 10_000
_LARGEST_TILE = 2048
_SMALLEST_TILE = 64
_BLOCK_SECONDS = 2.0
_BLOCKS_TO_SHARE = 8
_WIDENING = 5
_WHOLE_BYTES = 256 * 10**6
_COPY_BYTES = 32 * 10**6
_COPY_CHUNK = 1024
_STREAMING_BYTES = 200 * 10**6
_TOLERABLE_REREADING = 4.5
_FRAMES_A_NEIGHBOUR = 6  # a block of a series is this deep, or it would mostly read its neighbours


@dataclass(frozen=True)
class Budget:
    """What a task may take."""

    limit: int
    """The memory limit of a worker process."""
    tasks_at_once: int
    """In one process."""
    whole_seconds: float
    """An image that would take longer is shared out in blocks."""
    tile: int | None = None
    shares_files: bool = False
    """Whether tasks can safely write to one file, as they can on one machine."""

    @property
    def alone(self) -> int:
        """The bytes for a task that has its process to itself."""
        return max(self.limit - PROCESS_BYTES, self.limit // 8)

    @property
    def shared(self) -> int:
        return self.alone // self.tasks_at_once

    def require(self, needed: int, purpose: str, remedy: str = "") -> None:
        if needed > self.alone:
            raise ImageError(
                f"needs about {in_bytes(needed + PROCESS_BYTES)} {purpose}, over the memory limit "
                f"of {in_bytes(self.limit)}; raise --memory-limit or a worker's own limit{remedy}"
            )


def cut(job: Job, whole: Layout, budget: Budget, streams: bool) -> Layout:
    """Choose the pieces, or raise `ImageError` if none would fit in memory."""
    images = whole.images
    if problem := tile_problem(images, budget.tile):
        raise ImageError(f"--tile {problem}")
    memory = sum(_buffers(job, info, info.size) for info in images)
    memory += max(_working_memory(job, info, math.prod(info.plane_shape)) for info in images)
    if memory <= budget.shared and not _worth_cutting(job, images, budget):
        return dataclasses.replace(whole, memory=memory)

    blocks = [_block_shape(job, info, budget, len(images)) for info in images]
    memory = max(_block_memory(job, *pair) for pair in zip(images, blocks, strict=True))
    budget.require(memory, "for one block with these options", ", or choose smaller options")

    copies = {}
    roles: list[Role] = ["input", "reference"] if whole.references else ["input"]
    for role in roles:
        for image, block in enumerate(blocks):
            if copy := _copy(job, whole.info(role, image), block, budget):
                what = "to be decoded" if role == "input" else "to decode its reference"
                budget.require(copy.memory, what, ", or store it as tiled TIFF or zarr")
                copies[role, image] = copy

    write_memory = min(_STREAMING_BYTES, budget.shared)
    if not streams:
        write_memory = 3 * sum(info.nbytes for info in images)
        budget.require(write_memory, "to be written in this format", ", or use --format tiff")
    layout = dataclasses.replace(
        whole, blocks=blocks, copies=copies, memory=memory, write_memory=write_memory
    )
    return layout if copies or budget.tile or whole.references else _widened(job, layout, budget)


def _widened(job: Job, layout: Layout, budget: Budget) -> Layout:
    """Each row of a block of a raw file is a call to the system, so fewer and longer are better."""
    (info, *others), (square, *_) = layout.images, layout.blocks or ()
    if others or not info.chunks or math.prod(info.chunks) > 1 or job.neighbours:
        return layout
    y, x = info.plane_axes
    if info.shape[x] < _WIDENING * square[x] or square[y] < 32 * _halo(job):
        return layout
    wide, alignment = list(square), _alignment(job, info)
    wide[y] = _even_step(info.shape[y], square[y] // 2, alignment)
    wide[x] = _even_step(info.shape[x], square[x] * _WIDENING, alignment)
    if (memory := _block_memory(job, info, tuple(wide))) > budget.shared:
        return layout
    return dataclasses.replace(layout, blocks=[tuple(wide)], square_blocks=[square], memory=memory)


def tile_problem(images: Sequence[ImageInfo], tile: int | None) -> str:
    """Why these images cannot be cut into blocks of this side; empty if they can."""
    if tile is None or tile >= SMALL_TILE:
        return ""
    blocks = max((grid_size(info.plane_shape, (tile, tile)) for info in images), default=0)
    if blocks <= _MOST_SMALL_TILES:
        return ""
    return (
        f"{tile} would cut a plane into {blocks:,} blocks, and the limit for tiles under "
        f"{SMALL_TILE} pixels is {_MOST_SMALL_TILES:,}; give a larger one, or none"
    )


def _worth_cutting(job: Job, images: Sequence[ImageInfo], budget: Budget) -> bool:
    if budget.tile and any(max(info.plane_shape) > budget.tile for info in images):
        return True
    seconds = sum(info.size for info in images) / 1e6 * job.seconds_per_megapixel
    return seconds > budget.whole_seconds or sum(info.nbytes for info in images) > _WHOLE_BYTES


def _buffers(job: Job, info: ImageInfo, samples: int) -> int:
    """Input and output, each twice for its codec; and likewise what else the job holds."""
    itemsize = info.dtype.itemsize
    per_sample = 2 * itemsize + 2 * made_info(job, "output", info).dtype.itemsize
    per_sample += 2 * itemsize * (job.scoring is not None) + itemsize * (job.noise is not None)
    if info.series_axis is None:
        per_sample += itemsize * job.neighbours
    return samples * (per_sample + 3 * job.save_mask)


def _working_memory(job: Job, info: ImageInfo, plane_pixels: int) -> int:
    itemsize = working_dtype(info.dtype).itemsize
    most = max((stage.memory(plane_pixels, itemsize) for stage in job.stages), default=0)
    return most + plane_pixels * (itemsize + 2)


def _halo(job: Job) -> int:
    return max((stage.halo for stage in job.stages), default=0)


def _window_shape(job: Job, info: ImageInfo, block: Shape) -> Shape:
    margins = dict.fromkeys(info.plane_axes, 2 * _halo(job) * info.period)
    if info.series_axis is not None:
        margins[info.series_axis] = job.neighbours
    return tuple(
        min(length, step + margins.get(axis, 0))
        for axis, (length, step) in enumerate(zip(info.shape, block, strict=True))
    )


def _block_memory(job: Job, info: ImageInfo, block: Shape) -> int:
    window = _window_shape(job, info, block)
    plane_pixels = math.prod(window[axis] for axis in info.plane_axes)
    memory = _buffers(job, info, math.prod(window)) + _working_memory(job, info, plane_pixels)
    if job.neighbours and info.series_axis is None:  # other files are read as they are stored
        memory += 2 * math.prod(info.chunks or info.shape) * info.dtype.itemsize
    return memory


def _block_shape(job: Job, info: ImageInfo, budget: Budget, images: int) -> Shape:
    """The largest block that fits. Unless memory is short, any worker count finds the same."""
    tile = budget.tile or _LARGEST_TILE
    # A frame that is compressed as one piece would be decoded again for each of its tiles.
    if not budget.tile and info.chunks and info.series_axis is not None:
        while tile < max(info.chunks[axis] for axis in info.plane_axes):
            tile *= 2
    while True:
        block = _block_of_tile(job, info, tile, even=budget.tile is None)
        fits = _block_memory(job, info, block) <= budget.shared
        seconds = math.prod(block) / 1e6 * job.seconds_per_megapixel
        is_quick = seconds <= _BLOCK_SECONDS * max(job.neighbours, 1)
        is_shared = images * grid_size(info.shape, block) >= _BLOCKS_TO_SHARE
        mostly_halo = tile <= max(256, 6 * _halo(job))
        if fits and (budget.tile or mostly_halo or (is_quick and is_shared)):
            return block
        if tile <= _SMALLEST_TILE:
            return block
        tile //= 2


def _block_of_tile(job: Job, info: ImageInfo, tile: int, even: bool) -> Shape:
    alignment = _alignment(job, info)
    block = [
        length if letter == "S" else 1 for length, letter in zip(info.shape, info.axes, strict=True)
    ]
    for axis in info.plane_axes:
        length = info.shape[axis]
        block[axis] = min(length, _even_step(length if even else tile, tile, alignment))
    if job.neighbours and (along := info.series_axis) is not None:
        block[along] = min(info.shape[along], _FRAMES_A_NEIGHBOUR * job.neighbours)
    # Small planes go several to a block.
    for axis in reversed(range(len(block))):
        if info.axes[axis] not in "YXS":
            block[axis] *= max(1, tile * tile // math.prod(block))
            block[axis] = min(info.shape[axis], block[axis])
    return tuple(block)


def _alignment(job: Job, info: ImageInfo) -> int:
    return info.step(job.transform.alignment if job.transform else 1)


def _even_step(length: int, longest: int, alignment: int) -> int:
    """Cuts `length` into nearly equal parts."""
    step = math.ceil(length / math.ceil(length / longest))
    return math.ceil(step / alignment) * alignment


def _copy(job: Job, info: ImageInfo, block: Shape, budget: Budget) -> Copy | None:
    """A plan to copy the image, if reading it block by block would decode too much."""
    unit = tuple(map(min, info.chunks or info.shape, info.shape))
    # On average, a window of w pixels touches w + chunk - 1.
    decoded = math.prod(
        min(length, window if window == step and step % chunk == 0 else window + chunk - 1)
        for length, window, step, chunk in zip(
            info.shape, _window_shape(job, info, block), block, unit, strict=True
        )
    )
    needed = math.prod(_window_shape(job, info, block))
    spare = budget.shared - _block_memory(job, info, block)
    if (
        decoded <= _TOLERABLE_REREADING * needed
        and (decoded - needed) * info.dtype.itemsize <= spare
    ):
        return None

    # Whole units go in, and whole chunks come out: no two tasks may write one chunk.
    copy_block = list(unit)
    samples = min(_COPY_BYTES, budget.shared // 4) // info.dtype.itemsize
    for axis in reversed(range(len(unit))):
        most = max(1, samples // math.prod(copy_block))
        if info.axes[axis] == "X":
            most = min(most, math.ceil(_COPY_CHUNK / unit[axis]))
        copy_block[axis] = min(info.shape[axis], unit[axis] * most)
    chunks = tuple(
        _chunk_within(taken, length, _COPY_CHUNK if letter in "YX" else step)
        for taken, length, step, letter in zip(
            copy_block, info.shape, block, info.axes, strict=True
        )
    )
    memory = int(2.2 * math.prod(copy_block) * info.dtype.itemsize)
    return Copy(tuple(copy_block), chunks, memory)


def _chunk_within(taken: int, length: int, wanted: int) -> int:
    """A chunk length near `wanted` that divides `taken`, unless that is the whole axis."""
    if taken == length:
        return min(wanted, length)
    divisors = (taken // parts for parts in range(1, taken + 1) if taken % parts == 0)
    return min(divisors, key=lambda divisor: abs(math.log(divisor / wanted)))
