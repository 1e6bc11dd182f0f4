"""The base of every group of settings: frozen, strict about keys, and with one-line errors."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo

from labgme.errors import InputError


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


#: A path in a settings file, which counts from that file's folder.
SettingsPath = Annotated[Path, AfterValidator(_beside_file)]
#: Lets a setting that is a list of texts or paths be given as a single one.
ONE_OR_MANY = BeforeValidator(lambda value: (value,) if isinstance(value, str | os.PathLike) else value)


class Model(BaseModel):
    """Settings that cannot change, and refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, data: Mapping[str, Any], *, section: str = "", folder: Path = Path()) -> Self:
        """Validate `data`, or raise an `InputError` about its first fault. `section` prefixes the key."""
        try:
            return cls.model_validate(data, context={"folder": folder})
        except ValidationError as error:
            # A misspelt key also shows as a missing one, and the misspelling is the cause.
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        # Pydantic names the branch of a union, such as `tuple[float, ...]`, as if it were a key.
        path = [str(part) for part in fault["loc"] if str(part).replace("_", "").isalnum() and part != "float"]
        key = ".".join(filter(None, [section, *path]))
        if fault["type"] == "extra_forbidden":
            close = get_close_matches(str(fault["loc"][-1]), list(cls.model_fields), n=1)
            raise InputError(f"unknown setting {key!r}: " + (f"did you mean {close[0]!r}?" if close else "remove it"))
        if fault["type"] == "missing":
            raise InputError(f"setting {key!r} is missing: add it")
        reason = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "value_error":
            raise InputError(f"{key}: {reason}" if key else reason)
        raise InputError(f"{key} = {fault['input']!r:.80}: {reason[0].lower()}{reason[1:]}")
