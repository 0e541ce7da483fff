"""Tables in which time runs along the header."""

import numpy as np

from fracepi.data._cells import Cells, Floats, Grid, Indices, fold, listed, quoted, text_of
from fracepi.data._filter import select_rows
from fracepi.data._kinds import Kind, kinds_at
from fracepi.data._layout import Layout
from fracepi.data._numbers import Surroundings
from fracepi.data._options import Options
from fracepi.data._periods import is_unknown_week
from fracepi.data._shape import Observations, Shape, Where
from fracepi.data._time_columns import read_time_cells, refuse_restart
from fracepi.data._words import TIME_WORDS, means, mentions
from fracepi.errors import DataError, did_you_mean


class WideTable(Shape):
    def __init__(self, grid: Grid, layout: Layout, options: Options) -> None:
        super().__init__(grid, layout, options)
        self.time_columns = layout.time_columns
        top = np.array(layout.header_rows[-1:])
        cells = grid.take(top, self.time_columns)
        # The corner may say what the header counts, as `Region \ Week` does.
        corner = " ".join(self.header.names[: self.time_columns[0]][-1:])
        corner = corner if mentions(corner, *TIME_WORDS) else "time"
        reading = read_time_cells(cells, corner, self._heading, grid.separator, options)
        self.dated = reading.dated
        self.time_description = f"the names of {len(self.time_columns)} columns: {reading.description}"
        self.warnings += reading.warnings
        for position in np.flatnonzero(np.isnan(reading.days)).tolist():
            if not is_unknown_week(cells[position]):
                raise DataError(
                    f"{self._heading(position)}: {quoted(cells[position])} is not a valid time (the header is read "
                    f"as {reading.description}). Correct it, or set --date-format or --weeks."
                )
            self.warnings.append(f"The column {quoted(cells[position])} has no known week, and is left out.")
        self._dated_columns = np.array(self.time_columns)[~np.isnan(reading.days)].tolist()
        self._t = reading.days[~np.isnan(reading.days)]
        if not self.dated:
            refuse_restart(self._t, corner)
        self._check_header()
        self.rows = self._data_rows(layout.body)
        self.check_widths(self.rows)

    def _heading(self, position: int) -> str:
        return f"{self.grid.place(self.layout.header_rows[-1])}, column {self.time_columns[position] + 1}"

    def _check_header(self) -> None:
        between = set(range(self.time_columns[0], self.time_columns[-1])).difference(self.time_columns)
        for column in sorted(between):
            if self.kinds[column] == Kind.NUMBER and not mentions(self.header.names[column], "total"):
                name = (
                    "no name"
                    if column in self.header.unnamed
                    else f"the name {quoted(self.header.names[column])}"
                )
                raise DataError(
                    f"column {column + 1} holds numbers among the dated columns, but has {name}. "
                    "Give it a date or delete it, so that each date has one column."
                )
        times, counts = np.unique(self._t, return_counts=True)
        if counts.max() > 1:
            twins = [self._dated_columns[i] for i in np.flatnonzero(self._t == times[counts.argmax()])]
            raise DataError(
                f"several columns have the same time: {self.header.listed(twins)}. Keep one of them."
            )

    def _data_rows(self, body: Indices) -> Indices:
        """Rows with no count at all are notes, unless they have the labels, or the marks, of a row of data."""
        probes = [self._dated_columns[i] for i in {0, len(self._t) // 2, len(self._t) - 1}]
        keep = (kinds_at(self.grid, body, probes, None) == Kind.NUMBER).any(axis=1)
        doubtful = np.flatnonzero(~keep)
        kinds = kinds_at(self.grid, body[doubtful], self._dated_columns, None)
        counts = (kinds == Kind.NUMBER).any(axis=1)
        keep[doubtful] = counts | (kinds == Kind.MISSING).any(axis=1)
        if not keep.any():
            raise DataError("the dated columns hold no numbers.")
        inside = doubtful < np.flatnonzero(keep)[-1]
        full = self.grid.widths[body[doubtful]] > self._dated_columns[-1]
        keep[doubtful] |= inside & full & ~kinds.any(axis=1)
        self.skip("notes", body[~keep])
        return np.asarray(body[keep])

    def times(self) -> Floats:
        return np.sort(self._t)

    def value_columns(self) -> list[int]:
        return []

    def offer(self) -> str:
        return "Choose other rows with --where."

    def observations(self, column: str | None, where: Where) -> Observations:
        if column is not None and not means(column, "value"):
            where = {**where, **self._row_named(column)}
        selected, warnings = select_rows(self, where)
        rows = self.rows[selected]
        if len(rows) > 1 and rows[-1] == self.rows[-1] and self._is_footer_total(rows):
            warnings.append(
                f"The total in {self.grid.place(rows[-1])} is left out, so that nothing is counted twice."
            )
            rows = rows[:-1]
        count = len(self._t)

        def place(position: int) -> str:
            name = self.header.names[self._dated_columns[position % count]]
            return f"{self.grid.place(rows[position // count])}, column {quoted(name)}"

        chosen = [
            text_of(value) for key, values in where.items() if not key.endswith("!") for value in values
        ]
        around = Surroundings(self.sampled_values(self._dated_columns), tuple, self.grid.separator)
        return Observations(
            ", ".join(filter(None, chosen)) or "value",
            np.tile(self._t, len(rows)),
            self.grid.take_numbers(rows, self._dated_columns),
            np.repeat(rows, count),
            place,
            around,
            tuple(warnings),
        )

    def _labels(self, rows: Indices) -> Cells:
        return self.grid.take(rows, [c for c in self.label_columns() if self.kinds[c] == Kind.TEXT])

    def _is_footer_total(self, rows: Indices) -> bool:
        """Whether the last row is labelled as a total where the rows before it are not."""
        before = set(self._labels(rows[:-1]).values)
        return any(means(cell, "total") and cell not in before for cell in self._labels(rows[-1:]).values)

    def _row_named(self, name: str) -> Where:
        """Here the series are rows, so a column's name is looked for among their labels."""
        for column in self.label_columns():
            if fold(name) in map(fold, self.grid.take(self.rows, [column]).values):
                return {self.header.names[column]: [name]}
        labels = [text_of(cell) for cell in self._labels(self.rows).values if cell != ""]
        raise DataError(
            f"the times are the columns of this table, and no row is labelled {quoted(name)}."
            f"{did_you_mean(name, labels)} Leave out --column and choose rows with --where; "
            f"the labels include {listed(labels)}."
        )
