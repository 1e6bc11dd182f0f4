"""What a user asks to have certified, and what they state about the measurement."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from labgme._model import Model
from labgme._types import Floats
from labgme.design.goals import BlockGoal
from labgme.errors import InputError
from labgme.proof.claims import Claim, InseparableAcross, KInseparable
from labgme.theory.partitions import parse_partition
from labgme.theory.target import Target

SecondPhotons: TypeAlias = Literal["charged", "assumed", "proven"]

_REPLACES = {"goal": ("target_k", "partition"), "target_k": ("goal",), "partition": ("goal",)}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _within(low: float, high: float, words: str) -> AfterValidator:
    def check(value: float | tuple[float, ...]) -> float | tuple[float, ...]:
        if not all(low <= number < high for number in (value if isinstance(value, tuple) else (value,))):
            raise ValueError(f"{value!r:.80} is out of range: give {words}")
        return value

    return AfterValidator(check)


_PerMode = Annotated[float | tuple[float, ...], BeforeValidator(_plain)]


class ClaimSettings(Model):
    """The claim to test, live or on a table."""

    alpha: float = Field(default=1e-3, ge=1e-15, le=0.5)
    target_k: int = Field(default=2, ge=2)
    goal: str | None = None
    witness: Literal["best", "paper"] = "best"
    max_weight: int | None = Field(default=None, ge=1)
    partition: str | tuple[tuple[int, ...], ...] | None = None

    @field_validator("witness", "noise", "second_photons", mode="before", check_fields=False)
    @classmethod
    def _any_case(cls, word: object) -> object:
        return word.lower() if isinstance(word, str) else word

    @field_validator("goal")
    @classmethod
    def _spelled_alike(cls, text: str | None) -> str | None:
        return None if text is None else str(BlockGoal.parse(text))

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if self.goal and (self.target_k != 2 or self.partition is not None):
            raise ValueError(
                f"both goal and {'target_k' if self.partition is None else 'partition'} are given: keep one"
            )
        return self

    def block_goal(self, target: Target) -> BlockGoal | None:
        """The `goal`, unless there is none or it is GME of all modes."""
        goal = None if self.goal is None else BlockGoal.parse(self.goal)
        if goal and goal.modes > target.modes:
            raise InputError(f"goal = {goal} exceeds the {target.modes} modes: lower it")
        return None if goal == BlockGoal("depth", target.modes) else goal

    def claim(self, target: Target) -> Claim:
        """The claim about all modes that a run aims at: the partition, `target_k`, or the k nearest the goal."""
        if self.target_k > target.modes:
            raise InputError(f"target_k = {self.target_k} exceeds the {target.modes} modes: lower it")
        if goal := self.block_goal(target):
            return KInseparable(goal.nearest_k(target.modes))
        if self.partition is None:
            return KInseparable(self.target_k)
        return InseparableAcross(parse_partition(self.partition, target.modes))


class StatedBounds(Model):
    """The most that an effect of the chain amounts to in any mode, as far as the user knows."""

    #: These replace what the reference shows, which may as well be a property of the noise.
    compression: float | None = Field(default=None, ge=0, le=0.05)
    imbalance: float | None = Field(default=None, ge=0, le=0.25)
    overlap: float | None = Field(default=None, ge=0, le=0.25)
    #: These count unless the shots show more. Second photons can hide them.
    offset: float | None = Field(default=None, ge=0, le=0.25)
    noise_mismatch: float | None = Field(default=None, ge=0, le=0.25)
    #: These count unless a calibration shows more: radians, and a share of the amplitude, per noise power in a mode.
    cross_phase: float | None = Field(default=None, ge=0, le=0.25)
    cross_gain: float | None = Field(default=None, ge=0, le=0.05)


class AnalysisSettings(ClaimSettings):
    """The claim, and how raw shots relate to the state: raw = sqrt(gain) exp(i phase) (a + h†) + offset."""

    gain: Annotated[_PerMode, _within(1e-60, 1e60, "a positive power gain, |raw value|² per photon")] = 1.0
    gain_uncertainty: Annotated[_PerMode, _within(0, 0.5, "a share of the gain from 0 to 0.5")] = 0.0
    phases: _PerMode = 0.0
    noise: Literal["joint", "independent"] = "joint"
    second_photons: SecondPhotons = "charged"
    learn_phases: bool = True
    multiphoton_tolerance: float = Field(default=0.0, ge=0, le=0.1)
    systematics: StatedBounds = StatedBounds()

    def per_mode(self, name: Literal["gain", "gain_uncertainty", "phases"], modes: int) -> Floats:
        """A setting that is one number or one per mode, as one per mode."""
        values = np.array(getattr(self, name), float).reshape(-1)
        if len(values) not in (1, modes):
            raise InputError(f"{name} has {len(values)} numbers for {modes} modes: give one, or one per mode")
        return np.broadcast_to(values, modes)


def with_overrides(stated: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with some replaced. A `goal` takes the place of `target_k` and `partition`, and they take its."""
    replaced = {other for name in overrides for other in _REPLACES.get(name, ())}
    return {name: value for name, value in stated.items() if name not in replaced} | dict(overrides)
