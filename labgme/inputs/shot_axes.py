"""Which axes of an array run over the shots, the modes and the quadratures. A shape that leaves a doubt is refused."""

from typing import NamedTuple

from labgme.errors import InputError
from labgme.theory.graphs import MAX_VERTICES


class Axes(NamedTuple):
    """The axes of the shots, slowest first, and those of the modes and of I and Q if the array has them."""

    shots: tuple[int, ...]
    mode: int | None
    quadrature: int | None


class Shape(NamedTuple):
    """The layout of a stored array of shots, from which the meaning of its axes is worked out."""

    lengths: tuple[int, ...]
    #: Whether I and Q need an axis of their own.
    is_real: bool
    column_major: bool
    marked_mode_axis: int | None

    def axes(self, modes: int | None) -> Axes:
        """The axes of an array that holds all modes. Their number may be unknown."""
        problems = []
        for order in self._orders():
            try:
                rest, quadrature = self._without_quadrature(order)
                mode = self._mode_axis(rest, modes)
                return Axes(tuple(axis for axis in rest if axis != mode), mode, quadrature)
            except InputError as problem:
                problems.append(problem)
        raise problems[0]

    def axes_of_one_mode(self, modes: int) -> Axes:
        """The axes of one among `modes` arrays, which each hold a mode."""
        order = next((order for order in self._orders() if order and self.lengths[order[-1]] == 2), self._orders()[0])
        rest, quadrature = self._without_quadrature(order, least_axes=2)
        long = [self.lengths[axis] for axis in rest if self.lengths[axis] > 1]
        if len(long) > 1 and modes in long:
            raise InputError(
                f"has {modes} arrays of shape {self.lengths}, which may each hold all modes: if they do, give each as "
                "a FILE:NAME of its own; else give their steps one by one, as FILE:mode*[0]"
            )
        return Axes(tuple(rest), None, quadrature)

    def doubt(self, axes: Axes) -> str | None:
        """A sentence, if I and Q could as well lie along an axis that is read as further shots."""
        if axes.quadrature is None or len(axes.shots) < 2:
            return None
        longest = max(axes.shots, key=lambda axis: self.lengths[axis])
        if not any(self.lengths[axis] == 2 for axis in axes.shots[axes.shots.index(longest) + 1 :]):
            return None
        return (
            f"an array of shape {self.lengths} is read with I and Q along axis {axes.quadrature}, and with the other "
            "axis of length 2 as further shots. If that is wrong, select one step with an index, or write I=...,Q=..."
        )

    def _orders(self) -> list[list[int]]:
        """The axes from slowest to fastest. In MATLAB, the mirror image of a layout is at least as natural."""
        order = list(range(len(self.lengths)))
        if not self.column_major:
            return [order]
        return [order, order[::-1]] if self.marked_mode_axis in (None, len(order) - 1) else [order[::-1], order]

    def _without_quadrature(self, order: list[int], least_axes: int = 3) -> tuple[list[int], int | None]:
        if not self.is_real:
            return order, None
        if len(order) < least_axes or self.lengths[order[-1]] != 2 or order[-1] == self.marked_mode_axis:
            raise InputError(
                f"is real-valued, with shape {self.lengths}: shots have two quadratures, so give complex numbers, "
                "I and Q on the last axis, or both as FILE:I,Q, such as FILE:[:,0::2],[:,1::2] for columns in turn"
            )
        return order[:-1], order[-1]

    def _mode_axis(self, order: list[int], modes: int | None) -> int | None:
        if self.marked_mode_axis is not None:
            fitting = [self.marked_mode_axis]
        elif len(order) == 1 and modes in (None, 1):
            return None
        else:
            fitting = self._fitting(order, modes) if len(order) > 1 else []
        if len(fitting) == 1 and 0 < (count := self.lengths[fitting[0]]) <= MAX_VERTICES and modes in (None, count):
            return fitting[0]
        lengths = tuple(self.lengths[axis] for axis in sorted(order))
        if self.marked_mode_axis is None and len(order) > 2 and (modes is None or modes in lengths):
            raise InputError(
                f"has shape {self.lengths}, which leaves open where the modes are: mark their axis with a star, as in "
                "FILE:NAME[:,:,*]"
            )
        remedy = (
            f"deal its rows to the modes with FILE:NAME({modes})" if len(order) == 1 else "select one column per mode"
        )
        raise InputError(f"has shape {lengths}, not (shots, {modes or 'modes'}): {remedy}")

    def _fitting(self, order: list[int], modes: int | None) -> list[int]:
        """The axes that may be the modes': the last, or another if the last is the longest and so the shots'."""
        lengths = self.lengths
        long = [axis for axis in order if lengths[axis] != 1]
        if len(long) > 1 and modes != 1:
            if modes is None and order[-1] not in long:  # one mode, or a spare axis
                return []
            order = long
        *others, last = order
        ends_in_shots = all(lengths[last] > lengths[axis] for axis in others)
        if modes is None:
            return others if ends_in_shots else [last]
        alike = [axis for axis in others if lengths[axis] == modes]
        if lengths[last] == modes:
            return [last] if len(order) == 2 or modes == 1 else [*alike, last]
        # Real numbers shaped (2, shots, 2) may as well have I and Q first and the modes last.
        return alike if ends_in_shots and not (self.is_real and modes == 2 and not self.column_major) else []
