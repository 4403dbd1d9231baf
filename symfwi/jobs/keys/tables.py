"""What all tables of a job share: strict types, keys in any letter case, and relative paths."""

from __future__ import annotations

import glob
import math
import os
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from symfwi.docstrings import described, lead


class Table(BaseModel):
    """A table of a job file. Its docstring describes its keys, for the JSON Schema."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)
    # What describes the keys that the docstring leaves out, since they are passed on to it.
    passed_to: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> Any:
        reference = handler(core)
        table = handler.resolve_ref_schema(reference)
        table["description"] = lead(cls)
        table.setdefault("additionalProperties", False)
        texts = {**cls.passed_to, **described(cls)}
        for key, entry in table["properties"].items():
            entry["description"] = texts.get(key, "")
        return reference

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        takes_any_key = cls.model_config.get("extra") == "allow"
        respelt: dict[str, Any] = {}
        for key, value in given.items():
            name = spelling(key)
            twice = name in respelt
            if twice or not (takes_any_key or name in cls.model_fields):
                context = {"key": key, "known": list(cls.model_fields), "twice": twice}
                raise PydanticCustomError("key", "unknown key", context)
            respelt[name] = value
        return respelt

    def stated(self, *leave_out: str) -> dict[str, Any]:
        """The keys that have a value, to pass on as keywords."""
        return {key: value for key, value in self if value is not None and key not in leave_out}


def spelling(key: str) -> str:
    """The one spelling of a key."""
    return key.strip().lower().replace("-", "_")


def _path(text: str, info: ValidationInfo, *, pattern: bool = False) -> str:
    """A path made absolute from the job's folder, whose own name is never a pattern."""
    if not text.strip() or any(ord(letter) < 32 for letter in text):
        raise ValueError(f"{text!r} is not a path. Write paths with / and not with a backslash.")
    assert info.context is not None
    folder = info.context["folder"]
    text = os.path.expanduser(text.replace("\\", "/"))
    has_wildcards = glob.escape(text) != text
    if pattern and has_wildcards and not os.path.exists(os.path.join(folder, text)):
        folder = glob.escape(folder)
    return os.path.normpath(os.path.join(folder, text))


def _pattern(text: str, info: ValidationInfo) -> str:
    return _path(text, info, pattern=True)


def _name(text: str, info: ValidationInfo) -> str:
    file, _, member = text.strip().rpartition(":")
    return f"{_path(file, info)}:{member}" if file else member.lower()


def _not_nan(value: float) -> float:
    if math.isnan(value):
        raise ValueError("nan is not a number. Write inf or -inf for an open end.")
    return value


File = Annotated[str, AfterValidator(_path)]
Pattern = Annotated[str, AfterValidator(_pattern)]
# A built-in's name, or `file.py:name` for the user's own.
Name = Annotated[str, AfterValidator(_name)]
Word = Annotated[str, AfterValidator(lambda text: text.strip().lower())]
Number = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1)]
End = Annotated[float, AfterValidator(_not_nan)]
Range = Annotated[list[End], Field(min_length=2, max_length=2)]
Point = Annotated[list[Number], Field(min_length=1, max_length=3)]
