"""The units of a text table's columns. They are only compared with each other: the gain carries the scale."""

import re

#: A volt with its prefix: alone in a cell, in brackets, or after a name as in `I0/mV` and `I0_mV`.
_VOLT = re.compile(r"(?:^|[\s(\[/_])(k|m|u|µ|μ|\ufffd|n|milli|micro|nano)?(?:V|[Vv]olts?)[)\]]?$")
#: A legacy code page's µ reads as the replacement character.
_PREFIXES = {"milli": "m", "micro": "µ", "u": "µ", "μ": "µ", "\ufffd": "µ", "nano": "n"}


def column_units(titles: list[list[str]], width: int) -> tuple[str, ...]:
    """For each column, the unit of voltage that the cells above it name, or an empty text."""
    units = [""] * width
    for cells in titles:
        if len(cells) == width:
            units = [_unit_in(cell) or unit for cell, unit in zip(cells, units, strict=True)]
    return tuple(units)


def _unit_in(cell: str) -> str:
    if not (found := _VOLT.search(cell)):
        return ""
    prefix = found[1] or ""
    return f"{_PREFIXES.get(prefix, prefix)}V"
