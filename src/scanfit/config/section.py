"""What every table of an analysis file has in common."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from scanfit.errors import nearest

Kind = Literal["statistical", "systematic", "external"]


def key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config["extra"] == "forbid":
            for name in given:
                if name not in cls.model_fields:
                    details = {"key": str(name), "hint": nearest(str(name), cls.model_fields)}
                    raise PydanticCustomError("unknown_key", "unknown key{hint}", details)
        return given
