"""The page of a run."""

from __future__ import annotations

import html
from collections.abc import Mapping

from spbatch.engine.results import Preview
from spbatch.report.datasets import Run
from spbatch.report.text import printable
from spbatch.report.verdict import verdict


def run_page(run: Run, previews: Mapping[str, Preview]) -> bytes:
    body = "".join(f"<p>{html.escape(printable(line.text))}</p>" for line in verdict(run))
    return f'<!doctype html><meta charset="utf-8"><title>spbatch report</title>{body}'.encode()
