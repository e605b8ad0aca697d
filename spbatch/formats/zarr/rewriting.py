"""Copy a zarr store with other pixels. Metadata, labels and tables are copied as files."""

from __future__ import annotations

import copy
import json
import os
import posixpath
from collections.abc import Sequence
from contextlib import closing

from spbatch.formats.chunk_files import directly
from spbatch.formats.files import OutputFile, blaming_input, open_file
from spbatch.formats.source import Pixels
from spbatch.formats.zarr import arrays
from spbatch.formats.zarr.contents import Contents, Image
from spbatch.formats.zarr.hierarchy import Node, files_under, joined, read_document

_LOSSY = {"quantize", "fixedscaleoffset", "bitround", "astype", "zfp", "sperr", "sz3", "lerc"}
_LOSSY |= {"jpeg", "htj2k", "webp", "avif"}


def rewrite(
    path: str, url: str, contents: Contents, images: Sequence[Pixels], add_pyramids: bool
) -> list[str]:
    contents = copy.deepcopy(contents)  # The original is shared, and documents may change here.
    replaced = [node for image in contents.images for node in (image.node, *image.levels)]
    os.makedirs(path, exist_ok=True)
    for name, _ in files_under(url, "", frozenset(node.path for node in replaced)):
        _copy_file(joined(url, name), os.path.join(path, name))

    notes = []
    changed: list[Node] = []
    for node in replaced:
        with blaming_input("its codecs cannot be used"):
            lossy = _make_lossless(node)
        if lossy:
            notes.append(f"the lossy codec {lossy} was replaced by zstd")
            changed.append(node)
    for image in contents.images:
        if add_pyramids and not image.levels:
            added = _add_pyramid(image, contents)
            notes += [] if added else ["no pyramid was added, since the labels have none"]
            changed += added
    _save(path, contents, changed)

    for image, pixels in zip(contents.images, images, strict=True):
        nodes = {node.path: node for node in (image.node, *image.levels)}.values()
        with blaming_input("its codecs cannot be used"):
            levels = [arrays.open_array(path, node, writable=True) for node in nodes]
        arrays.fill_pyramid(levels, directly(pixels), image.info.plane_axes, image.info.nodata)
    return list(dict.fromkeys(notes))


def _copy_file(url: str, path: str) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with blaming_input(f"its file {posixpath.basename(url)} cannot be read"):
        file = open_file(url)
    with closing(file), OutputFile(path) as output:
        output.copy(file, 0, file.size, to=0)


def _make_lossless(node: Node) -> str | None:
    """Replace the array's codecs if one of them loses bits; return that one's name."""
    array = node.array or {}
    names = (name for name, _ in arrays.codec_documents(array))
    lossy = next((name for name in names if any(word in name for word in _LOSSY)), None)
    if lossy and node.version == 2:
        array.update(filters=None, compressor={"id": "zstd", "level": 1})
    elif lossy:
        holder = array["codecs"][0]
        holder = holder["configuration"] if holder["name"] == "sharding_indexed" else array
        holder["codecs"] = [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
        ]
    return lossy


def _add_pyramid(image: Image, contents: Contents) -> list[Node]:
    """Give an OME image of one level more; return the nodes that changed or are new."""
    group, axes = image.group, image.info.plane_axes
    # Labels must have as many levels as their image.
    if group is None or any(
        p.startswith(joined(group.path, "labels") + "/") for p in contents.nodes
    ):
        return []
    datasets = image.multiscale["datasets"]
    given = {each["type"]: each for each in datasets[0].get("coordinateTransformations", ())}
    scale = given.get("scale", {}).get("scale", [1.0] * len(image.info.shape))
    shift = given.get("translation", {}).get("translation", [0.0] * len(scale))
    for level, shape in enumerate(arrays.level_shapes(image.info.shape, axes)[1:], start=1):
        name = str(level)
        while joined(group.path, name) in contents.nodes:
            name += "_"
        node = Node(joined(group.path, name), copy.deepcopy(image.node.documents))
        (node.array or {})["shape"] = list(shape)
        transforms = arrays.level_transforms(scale, shift, level, axes)
        datasets.append({"path": name, "coordinateTransformations": transforms})
        image.levels.append(node)
    return [group, *image.levels]


def _save(path: str, contents: Contents, changed: Sequence[Node]) -> None:
    """Write the documents of changed nodes, and their copies in consolidated metadata."""
    if not changed:
        return
    documents = {joined(n.path, name): each for n in changed for name, each in n.documents.items()}
    for group in (node for node in contents.nodes.values() if node.array is None):
        prefix = f"{group.path}/".lstrip("/")
        below = {k.removeprefix(prefix): v for k, v in documents.items() if k.startswith(prefix)}
        if summary := group.documents.get("zarr.json", {}).get("consolidated_metadata"):
            summary["metadata"] |= {posixpath.dirname(k): v for k, v in below.items() if "/" in k}
            documents[f"{prefix}zarr.json"] = group.documents["zarr.json"]
        elif summary := read_document(joined(path, group.path, ".zmetadata")):
            summary["metadata"] |= below
            documents[f"{prefix}.zmetadata"] = summary
    for name, document in documents.items():
        os.makedirs(os.path.dirname(os.path.join(path, name)), exist_ok=True)
        with open(os.path.join(path, name), "w") as file:
            json.dump(document, file, indent=2)
