"""Text with one channel, or one trial, on each line."""

from collections.abc import Iterable

import numpy as np

from rptlib._common.channels import role_of
from rptlib.exceptions import ReadError
from rptlib.io._request import MAX_CHANNELS, Request, check_size
from rptlib.io._table.columns import Column, Table
from rptlib.io._text.cells import MISSING, SUMMARY, find_decimal, is_value, to_number
from rptlib.io._text.dialect import cells_of, is_comment


def read_across(lines: Iterable[str], delimiter: str, request: Request) -> Table:
    """Read a table that has one series of samples on each line, perhaps after its name."""
    columns: list[Column] = []
    preamble = []
    header: list[str] = []
    decimal = request.decimal
    for number, line in enumerate(lines, 1):
        cells = [] if is_comment(line) else cells_of(line, delimiter)
        is_row = len(cells) >= 8 and any(map(is_value, cells))
        if not is_row or (not columns and _numbers_the_samples(cells, request)):
            header = cells if len(cells) >= 8 and not columns else header
            preamble.append(line)
            continue
        if columns and SUMMARY.fullmatch(cells[0]):
            request.notes.append(f"not samples, so passed over: line {number}")
            continue
        # A first cell that is a number is no sample if it stands under 'label', or under nothing.
        title = header[0] if len(header) == len(cells) else None
        named = not is_value(cells[0]) and cells[0].lower() not in MISSING
        named |= title is not None and role_of(title) == "marker"
        first = cells.pop(0) if named or title == "" else ""
        name = first if named else f"Ch{len(columns) + 1}"
        if columns and len(cells) != len(columns[0].values):
            raise ReadError(
                f"line {number} has {len(cells)} samples, where the line before it has "
                f"{len(columns[0].values)}"
            )
        if len(columns) == MAX_CHANNELS and not request.in_trials:
            raise ReadError(f"the table has more than the limit of {MAX_CHANNELS} channels")
        check_size((len(columns) + 1, len(cells)))
        decimal = decimal or find_decimal(((number, c) for c in cells[:2000]), delimiter)
        values = np.array([to_number(cell, decimal or ".") for cell in cells], dtype=float)
        gaps = np.flatnonzero(~np.isfinite(values)).tolist()
        values[gaps] = np.nan
        text = {at: cells[at] for at in gaps if cells[at].lower() not in MISSING}
        columns.append(Column(name, values, text, named))
    if not columns:
        raise ReadError("no line holds a channel's samples")
    if not request.in_trials:
        request.notes.append("axes: one channel on each line")
    return Table(columns, preamble=preamble)


def _numbers_the_samples(cells: list[str], request: Request) -> bool:
    """Tell pandas's header 0,1,2. Among channels, such a line with a name is their counter."""
    counts = cells[1:8] in (list("0123456"), list("1234567"))
    return counts and (cells[0] in ("", "0") or (request.in_trials and not is_value(cells[0])))
