"""Files of records as tables of named columns, read one column at a time."""

import abc
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from xiono._core import XionoError
from xiono.io._files._tables._units import bare_unit, factor, split_label

_LABEL_ATTRS = ("filename", "filetype", "title", "sources", "originalproductnames")


def key(name: object) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name)).lower()


class Table(abc.ABC):
    """Columns, found by `key`. `name` is for messages; `label` is all text that may tell the satellite."""

    reports_times = False  # whether reading a column of times warns of those that are NaT

    def __init__(self, name: str, columns: Iterable[object], attrs: Mapping[Any, Any]) -> None:
        self.name = name
        self.columns = {key(column): column for column in columns}
        self.units: dict[Any, object] = {}  # stated beside the columns' names
        for column in list(self.columns.values()):
            for short in split_label(str(column))[0]:
                self.columns.setdefault(key(short) or key(column), column)
        self.attrs = {key(attr): value for attr, value in attrs.items()}
        clues = [self.attrs.get(attr, "") for attr in _LABEL_ATTRS]
        self.label = " ".join([Path(name).name, *map(str, clues)])

    def __contains__(self, column: str) -> bool:
        return key(column) in self.columns

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self:
            raise XionoError(f"{self.name} has no variable {column}. Export it too, or do not ask for it.")
        return self._read(self.columns[key(column)])

    def get(self, column: str, default: float) -> np.ndarray | float:
        return default if key(column) not in self.columns else self[column]

    def first_of(self, *columns: str) -> str | None:
        return next((column for column in columns if column in self), None)

    def label_of(self, column: str) -> str:
        """The name as the file writes it, with its unit."""
        return str(self.columns[key(column)])

    def unit_beside(self, column: str) -> object:
        """What an attribute or a row of units says of the column."""
        return self.units.get(self.columns[key(column)], "")

    def in_memory(self, columns: Iterable[str], name: str) -> "MemoryTable":
        """Those of the `columns` that the table has, with the units that it states for them."""
        present = [column for column in columns if column in self]
        values = {label: self[label] for label in dict.fromkeys(map(self.label_of, present))}
        table = MemoryTable(name, {column: values[self.label_of(column)] for column in present}, self.attrs)
        table.units = {column: stated_unit(self, column) or "" for column in present}
        table.columns = self.columns | table.columns
        table.reports_times = self.reports_times
        table.label = f"{self.label} {table.label}"
        return table

    @abc.abstractmethod
    def _read(self, column: Any) -> np.ndarray:
        """Values on the first axis; times as datetime64[ns]; declared fill values as NaN."""


class MemoryTable(Table):
    def __init__(self, name: str, data: Mapping[Any, Any], attrs: Mapping[Any, Any]) -> None:
        super().__init__(name, data, attrs)
        self.data = data

    def _read(self, column: Any) -> np.ndarray:
        return np.asarray(self.data[column])


def numbers(table: Table, column: str, limit: float) -> np.ndarray:
    """A column as floats, NaN where its size passes `limit`: fill values are huge, and seldom declared."""
    try:
        values = np.asarray(table[column], float)
    except (TypeError, ValueError) as error:
        raise XionoError(f"{column} in {table.name} does not hold numbers ({error}). Export it again.") from error
    filled = np.abs(values) > limit
    return np.where(filled, np.nan, values) if filled.any() else values


def stated_unit(table: Table, column: str) -> str | None:
    """The unit that the file gives a column: in an attribute, in a row of units, or else in its name."""
    return bare_unit(table.unit_beside(column)) or split_label(table.label_of(column))[1]


def in_unit(table: Table, column: str, unit: str) -> np.ndarray:
    """A column's numbers in `unit`, converted from the stated unit. They are unchanged if none is stated."""
    values = numbers(table, column, np.inf)
    stated = stated_unit(table, column)
    if stated is None:
        return values
    scale = factor(stated, unit)
    label = table.label_of(column)
    if scale is None and len(stated) == 1 and label.endswith(stated):  # the V of SW_V is no unit
        return values
    if scale is None:
        raise XionoError(
            f"{table.name} gives the column {label!r} in {stated!r}, which xiono cannot convert to {unit}. "
            f"Give the values in {unit}, and say so in the column's name."
        )
    return values if scale == 1 else values * scale
