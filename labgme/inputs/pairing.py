"""Whether the real arrays of a selection are I and Q of each other, or modes with their own I and Q."""

import re
from typing import Literal, NamedTuple, TypeAlias

from labgme.errors import InputError
from labgme.inputs.shot_names import is_real, paired, quadratures
from labgme.inputs.stored.array import StoredArray


class SelectedPart(NamedTuple):
    """An array of a file, or what an index leaves of it."""

    name: str
    array: StoredArray
    #: The axis that the index marked with a star.
    mode_axis: int | None = None


#: An array with both quadratures, or I and Q.
Channel: TypeAlias = tuple[SelectedPart, ...]


class Item(NamedTuple):
    """One entry of a selection, such as `I=data[::2]`."""

    #: The name as it was written, and the text without the role.
    name: str
    text: str
    #: What the entry was stated to be: `I`, `Q`, or the number of a mode.
    role: str | None
    label: str
    channels: list[Channel]


class Selection(NamedTuple):
    """The arrays that a selection names: one channel for all modes, or one each. `label` is unique in the file."""

    label: str
    channels: list[Channel]
    #: A sentence for the user, if the selection could also have been meant in another way.
    doubt: str | None = None
    #: That other way.
    other: "Selection | None" = None
    #: What decided the reading: the user's roles, names that suggest modes or I and Q, or else the arrays' layout.
    basis: Literal["stated", "modes", "quadratures", "layout"] = "layout"


def joined(items: list[Item], modes: int | None) -> Selection:
    """The channels that the entries of a selection give together. The number of modes may be unknown."""
    if any(item.role for item in items):
        return _as_stated(items)._replace(basis="stated")
    label, channels = _label(items), _channels(items)
    if not all(map(_is_one_real_array, channels)):
        return Selection(label, channels)
    if len(items) == 2 and len(items[0].channels) == len(items[1].channels) and not _pairs_within(items[0]):
        return _of_two_entries(items, modes)
    parts = {part.name: part for [part] in channels}
    pairs = paired(list(parts))
    if len(parts) == len(channels) == 2 * len(pairs):
        return Selection(label, [(parts[i], parts[q]) for i, q in pairs])
    return Selection(label, channels)


def _as_stated(items: list[Item]) -> Selection:
    by_role = {item.role: item for item in items}
    numbers = [str(mode) for mode in range(len(items))]
    if len(items) == 2 and by_role.keys() == {"I", "Q"}:
        return _as_quadratures([by_role["I"], by_role["Q"]])
    if by_role.keys() == set(numbers):
        return _as_modes([by_role[number] for number in numbers])
    raise InputError("gives some arrays a role, and so must give each its own: write I=a,Q=b, or 0=a,1=b for modes")


def _of_two_entries(items: list[Item], modes: int | None) -> Selection:
    """Two real entries are I and Q. But where each could be a mode with its own I and Q, their names come first."""
    as_quadratures = _as_quadratures(items)
    if modes not in (None, 2) or not all(map(_could_be_a_mode, items)) or _names_say_quadratures(as_quadratures):
        return as_quadratures
    first, second = (f"{item.text:.100}" for item in items)
    as_modes = _as_modes(items)._replace(
        doubt=f"{first} and {second} are read as two modes, each with its own I and Q. To confirm that, write 0= and "
        "1= before the two names. If they are I and Q of both modes, the result is not valid: write I= and Q= instead."
    )
    as_quadratures = as_quadratures._replace(
        doubt=f"{first} and {second} are read as I and Q of both modes. To confirm that, write I= and Q= before the "
        "two names. If they are two modes, each with its own I and Q, the result is not valid: write 0= and 1= instead."
    )
    if _are_counted(items[0].name, items[1].name):
        return as_modes._replace(other=as_quadratures, basis="modes")
    return as_quadratures._replace(other=as_modes, basis="quadratures")


def _as_quadratures(items: list[Item]) -> Selection:
    in_phase, quadrature = (item.channels for item in items)
    if len(in_phase) != len(quadrature) or not all(map(_is_one_real_array, in_phase + quadrature)):
        raise InputError("I and Q must be real arrays, as many of one as of the other: check the names")
    return Selection(_label(items), [i + q for i, q in zip(in_phase, quadrature, strict=True)])


def _as_modes(items: list[Item]) -> Selection:
    """The label differs from that of I and Q, so that a run is never resumed with the other reading."""
    channels = []
    for item in items:
        is_i_and_q = len(item.channels) == 2 and all(map(_is_one_real_array, item.channels))
        if len(item.channels) > 1 and not is_i_and_q:
            raise InputError(f"{item.text:.60} names {len(item.channels)} arrays: give a mode one, or its I and Q")
        channels.append(sum(item.channels, ()))
    return Selection(",".join(f"{mode}={item.label}" for mode, item in enumerate(items)), channels)


def _could_be_a_mode(item: Item) -> bool:
    """Whether an entry has exactly two numbers per shot: as two arrays, or along an axis that may be I and Q."""
    part = item.channels[0][0]
    shape = part.array.shape
    if len(item.channels) > 1:
        return len(item.channels) == 2
    ends = (shape[0], shape[-1]) if shape and part.array.column_major else shape[-1:]
    return len(shape) > 1 and 2 in ends and part.mode_axis is None


def _names_say_quadratures(selection: Selection) -> bool:
    names = [part.name.partition("[")[0].strip() for part in selection.channels[0]]
    prefix = re.sub(r"[^/_ ]*$", "", names[0])
    return len(paired(names)) == 1 or bool(quadratures(names, prefix))


def _are_counted(first: str, second: str) -> bool:
    """Whether two names differ only in a number, as q0 and q1, or in a letter after a stem, as modeA and modeB."""
    differ_in_number = re.sub("[0-9]+", "0", first) == re.sub("[0-9]+", "0", second)
    differ_in_last_letter = len(first) > 1 and first[:-1] == second[:-1]
    end_like_quadratures = bool(quadratures([first[-1:], second[-1:]]))  # as chX and chY do
    return first != second and (differ_in_number or (differ_in_last_letter and not end_like_quadratures))


def _pairs_within(item: Item) -> bool:
    return len(paired([part.name for [part] in item.channels])) < len(item.channels)


def _is_one_real_array(channel: Channel) -> bool:
    return len(channel) == 1 and is_real(channel[0].array.dtype)


def _label(items: list[Item]) -> str:
    return ",".join(item.label for item in items)


def _channels(items: list[Item]) -> list[Channel]:
    return [channel for item in items for channel in item.channels]
