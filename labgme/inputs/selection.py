"""The text after a file's colon: `NAME(ROUND)[INDEX]`, or several with commas between. See docs/recordings.md."""

import re

from labgme.errors import InputError
from labgme.formats.text import located, quoted
from labgme.inputs.pairing import Item, SelectedPart, Selection, joined
from labgme.inputs.shot_names import Catalogue, Names
from labgme.inputs.stored.array import Contents, StoredArray, Unreadable
from labgme.inputs.stored.views import Indexed, Rounds

MAX_CHARACTERS = 50_000  # bounds the time to parse a selection; `*` names any number of modes in a few

_COMMA = re.compile(r",(?![^\[\]]*\])")
_ITEM = re.compile(r"(?P<name>.*?)(\((?P<round>[0-9]{1,12})\))?(\[(?P<index>[^\[\]]*)\])?", re.DOTALL)
_ROLE = re.compile(r"([IQiq]|[0-9]{1,6}) *= *")
_INTEGER = r"-?[0-9]{1,18}"
_SLICE = re.compile(f"({_INTEGER})?:({_INTEGER})?(?::([1-9][0-9]{{0,17}})?)?")


def select(contents: Contents, text: str, role: str, modes: int | None) -> Selection:
    """What `text` selects among `contents`. Where it gives no name, `role` helps to find the shots."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the selection has more than the limit of {MAX_CHARACTERS:,} characters: use * for the modes")
    catalogue = Catalogue(contents)
    # A path object on Windows turns the slashes of a dataset's name around.
    entries = _entries(catalogue, _COMMA.split(text.replace("\\", "/")))
    selection = joined([_item(catalogue, entry, role) for entry in entries], modes)
    if any(part.array.is_scaled for channel in selection.channels for part in channel):
        # A run that summed the unscaled numbers must not be resumed with these.
        return _marked_as_scaled(selection)
    return selection


def _marked_as_scaled(selection: Selection) -> Selection:
    other = selection.other and _marked_as_scaled(selection.other)
    return selection._replace(label=f"{selection.label} (scaled)", other=other)


def _entries(catalogue: Catalogue, pieces: list[str]) -> list[str]:
    """The entries of a selection, from the pieces between its commas. A comma may also be part of a name."""
    most_commas = max((name.count(",") for name in catalogue.contents), default=0)
    entries, start = [], 0
    while start < len(pieces):
        ends = range(min(start + most_commas + 1, len(pieces)), start + 1, -1)
        end = next((end for end in ends if _is_known(catalogue, ",".join(pieces[start:end]))), start + 1)
        entry = ",".join(pieces[start:end])
        if end > start + 1 and all(_is_known(catalogue, piece) for piece in pieces[start:end]):
            raise InputError(
                f"{quoted(entry)} is the name of one array, and also a list of {end - start}: for the list, write "
                "I=a,Q=b or 0=a,1=b; for the one array, write * in place of its comma"
            )
        entries.append(entry)
        start = end
    return entries


def _is_known(catalogue: Catalogue, entry: str) -> bool:
    name = _parsed(catalogue, _role_and_text(catalogue, entry)[1])[0]
    return bool(name and (catalogue.named(name) or ("*" in name and catalogue.matching(name))))


def _role_and_text(catalogue: Catalogue, entry: str) -> tuple[str | None, str]:
    """The role in front of an entry, such as I in `I=data`, and the rest. A name may itself look like `I=5mA`."""
    text = entry.strip().strip("/")
    found = _ROLE.match(text)
    if not found or any(name.startswith(found[0]) for name in catalogue.contents):
        return None, text
    return found[1].upper(), text[found.end() :].strip("/")


def _parsed(catalogue: Catalogue, text: str) -> tuple[str, str | None, str | None]:
    """The name, the length of a round, and the index."""
    found = _ITEM.fullmatch(text)
    assert found, "every part of the pattern is optional"
    # A name may itself end in brackets, as `I [V]` does.
    if text and catalogue.named(text):
        return text, None, None
    if found["round"] and (name := f"{found['name']}({found['round']})") in catalogue.contents:
        return name, None, found["index"]
    return found["name"].strip(), found["round"], found["index"]


def _item(catalogue: Catalogue, entry: str, role: str) -> Item:
    stated_role, text = _role_and_text(catalogue, entry)
    name, length, index = _parsed(catalogue, text)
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
    label = ",".join(labels if len(labels) <= 2 else [labels[0], "...", labels[-1]])
    return Item(name, text, stated_role, label, channels)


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
