"""Kinds of one thing by name, each of which lives in a file of its own."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TypeVar

Entry = TypeVar("Entry")


class Registry(Mapping[str, Entry]):
    """The kinds that the files of one package register, in the order of their names.

    The first look-up imports every file of the package, so a new kind needs no line elsewhere.
    Code outside symfwi may register kinds too.
    """

    def __init__(self, package: str) -> None:
        self._package = package
        self._kinds: dict[str, Entry] = {}

    def register(self, name: str) -> Callable[[Entry], Entry]:
        """A decorator that enters a kind under a name."""

        def enter(kind: Entry) -> Entry:
            self._kinds[name] = kind
            return kind

        return enter

    @cached_property
    def _complete(self) -> dict[str, Entry]:
        folders = importlib.import_module(self._package).__path__
        for module in pkgutil.iter_modules(folders):
            importlib.import_module(f"{self._package}.{module.name}")
        return self._kinds

    def __getitem__(self, name: str) -> Entry:
        return self._complete[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._complete))

    def __len__(self) -> int:
        return len(self._complete)
