"""The text after a file's colon: `NAME(ROUND)[INDEX]`, or several with commas between. See docs/recordings.md."""

import re
from typing import NamedTuple, TypeAlias

from labgme.errors import InputError
from labgme.formats.text import located, quoted
from labgme.inputs.shot_names import Catalogue, Names, is_real, paired
from labgme.inputs.stored.array import Contents, StoredArray, Unreadable
from labgme.inputs.stored.views import Indexed, Rounds

MAX_CHARACTERS = 50_000  # bounds the time to parse a selection; `*` names any number of modes in a few

_COMMA = re.compile(r",(?![^\[\]]*\])")
_ITEM = re.compile(r"(?P<name>.*?)(\((?P<round>[0-9]{1,12})\))?(\[(?P<index>[^\[\]]*)\])?", re.DOTALL)
_INTEGER = r"-?[0-9]{1,18}"
_SLICE = re.compile(f"({_INTEGER})?:({_INTEGER})?(?::([1-9][0-9]{{0,17}})?)?")


class SelectedPart(NamedTuple):
    """An array of a file, or what an index leaves of it."""

    name: str
    array: StoredArray
    #: The axis that the index marked with a star.
    mode_axis: int | None = None


#: An array with both quadratures, or I and Q.
Channel: TypeAlias = tuple[SelectedPart, ...]


class Selection(NamedTuple):
    """The arrays that a selection names: one channel for all modes, or one each. `label` is unique in the file."""

    label: str
    channels: list[Channel]


def select(contents: Contents, text: str, role: str) -> Selection:
    """What `text` selects among `contents`. Where it gives no name, `role` helps to find the shots."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the selection has more than the limit of {MAX_CHARACTERS:,} characters: use * for the modes")
    catalogue = Catalogue(contents)
    # A path object on Windows turns the slashes of a dataset's name around.
    written = [item.strip().replace("\\", "/").strip("/") for item in _COMMA.split(text)]
    items = [_item(catalogue, item, role) for item in written]
    label = ",".join(item.label for item in items)
    channels = [channel for item in items for channel in item.channels]
    if any(part.array.is_scaled for channel in channels for part in channel):
        label += " (scaled)"  # a run that summed the unscaled numbers must not be resumed with these
    if not all(len(channel) == 1 and is_real(channel[0].array.dtype) for channel in channels):
        return Selection(label, channels)
    parts = {part.name: part for [part] in channels}
    pairs = paired([part.name for [part] in channels])
    if len(items) == 2 and len(items[0].channels) == len(items[1].channels) and not _pairs_within(items[0]):
        channels = [i + q for i, q in zip(items[0].channels, items[1].channels, strict=True)]
    elif len(parts) == len(channels) == 2 * len(pairs):
        channels = [(parts[i], parts[q]) for i, q in pairs]
    return Selection(label, channels)


def _pairs_within(item: Selection) -> bool:
    return len(paired([part.name for [part] in item.channels])) < len(item.channels)


def _item(catalogue: Catalogue, text: str, role: str) -> Selection:
    found = _ITEM.fullmatch(text)
    assert found, "every part of the pattern is optional"
    # A name may itself end in brackets, as `I [V]` does.
    if text and catalogue.named(text):
        name, length, index = text, None, None
    elif found["round"] and (name := f"{found['name']}({found['round']})") in catalogue.contents:
        length, index = None, found["index"]
    else:
        name, length, index = found["name"].strip(), found["round"], found["index"]
    suffix = ("" if length is None else f"({length})") + ("" if index is None else f"[{''.join(index.split())}]")

    def part(name: str) -> SelectedPart:
        with located(name + suffix or "its array"):
            array = catalogue.contents[name]
            if isinstance(array, Unreadable):
                raise InputError(array.reason)
            if length is not None:
                if not 0 < int(length) <= max(array.shape, default=0):
                    raise InputError(f"has shape {array.shape}, which holds no round of {length}: check the number")
                array = Rounds.of(array, int(length))
            if index is None:
                return SelectedPart(name + suffix, array)
            return SelectedPart(name + suffix, *_indexed(array, index))

    table = catalogue.contents.get(name)
    picks_columns = (index or "").count(",") > bool(length) and isinstance(table, StoredArray) and not table.dtype.names
    chosen = [(name,)] if picks_columns else _found(catalogue, name, role)
    channels = [tuple(map(part, names)) for names in chosen]
    labels = [part.name for channel in channels for part in channel]
    return Selection(",".join(labels if len(labels) <= 2 else [labels[0], "...", labels[-1]]), channels)


def _found(catalogue: Catalogue, name: str, role: str) -> list[Names]:
    if not name:
        found = catalogue.default(role)
    else:
        found = catalogue.named(name) or (catalogue.matching(name) if "*" in name else [])
    if found and all(one in catalogue.contents for names in found for one in names):
        return found
    if list(catalogue.contents) == [""]:
        raise InputError(f"holds one array without a name: leave out :{name:.60}, or give only an index such as :[::2]")
    listed = ", ".join(map(quoted, list(filter(None, catalogue.contents))[:12])) or "nothing"
    problem = f"has no shots named {quoted(name)}" if name else f"does not say which array is the {role}"
    raise InputError(f"{problem}: write FILE:NAME, FILE:I,Q for two arrays or FILE:mode* for many; it holds {listed}")


def _indexed(array: StoredArray, text: str) -> tuple[StoredArray, int | None]:
    """`array[text]`, and which of its axes has the star."""
    entries = "".join(text.split()).removesuffix(",").split(",")
    if "..." not in entries:
        entries.append("...")
    spare = len(array.shape) - len(entries) + 1
    if spare < 0:
        raise InputError(f"has shape {array.shape}: give at most {len(array.shape)} indices")
    at = entries.index("...")
    entries[at : at + 1] = [":"] * spare
    if entries.count("*") > 1:
        raise InputError("the modes lie along one axis: keep one *")
    index = tuple(_along(entry, length) for entry, length in zip(entries, array.shape, strict=True))
    kept = [entry for entry, along in zip(entries, index, strict=True) if isinstance(along, range)]
    return Indexed.of(array, index), kept.index("*") if "*" in kept else None


def _along(entry: str, length: int) -> int | range:
    if entry == "*":
        return range(length)
    if found := _SLICE.fullmatch(entry):
        return range(length)[slice(*(None if number is None else int(number) for number in found.groups()))]
    if not re.fullmatch(_INTEGER, entry):
        raise InputError(f"{quoted(entry)} is no index: write a number, a rising start:stop:step, ... or *")
    if not -length <= int(entry) < length:
        raise InputError(f"the index {entry} lies outside an axis of length {length}: count from 0")
    return int(entry) % length
