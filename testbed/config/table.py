"""What all tables of a rig share."""

from typing import Any

from pydantic import AfterValidator, BaseModel, ConfigDict

from iaibc.errors import require_choice


class Table(BaseModel):
    """A table in which a wrong key or type is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these fields that have a value."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def choice(name: str, choices: Any) -> AfterValidator:
    """For a field that takes one of some names."""

    def check(value: str) -> str:
        require_choice(name, value, choices)
        return value

    return AfterValidator(check)
