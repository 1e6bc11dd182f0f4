"""A LabOne Q experiment, repeated block after block, as a source."""

from collections.abc import Iterator
from itertools import repeat

from labgme._types import Floats, Json
from labgme.drivers.laboneq.given import LabOneQ
from labgme.drivers.laboneq.repetitions import Repetitions
from labgme.errors import InputError, RunFault
from labgme.shots import Block, Source


class LabOneQSource(Source[Block]):
    """A source that repeats a LabOne Q experiment, and drops the bad repetitions. `gain` is given per mode."""

    def __init__(self, given: LabOneQ, gain: Floats) -> None:
        if given.experiment is None:
            raise InputError("labgme.LabOneQ has nothing to repeat: give it a session and an experiment, or results=")
        super().__init__()
        self._session = given.session
        self._repetitions = Repetitions(given, len(gain), gain)
        self.dropped = self._repetitions.dropped

    @property
    def warnings(self) -> list[str]:
        return self._repetitions.warnings

    def check(self) -> Json:
        """Compile the experiment, and fit its handles and kernels to the modes. Nothing is run."""
        return {"kind": "laboneq", **self._repetitions.check()}

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield new blocks, whatever `start` is.

        The next repetition runs while the caller works on the last. LabOne Q cannot abort it, so closing the iterator
        waits for it. After an interrupt it still comes, as do the blocks that were held back.
        """
        experiment = self._repetitions.experiment
        assert experiment is not None
        # Unlike a generator, `map` can go on after `session.run` has raised.
        results = map(self._session.run, repeat(experiment.compiled))
        try:
            yield from self._repetitions.screened(results, self._interrupted)
        except (InputError, RunFault):
            raise
        except Exception as error:
            raise RunFault(f"LabOne Q failed: {_with_causes(error)}") from error


def _with_causes(error: BaseException) -> str:
    """An error in words. LabOne Q wraps those of fetching results in one that says only "operation failed"."""
    words = f"{type(error).__name__}: {' '.join(str(error).split())}"
    return f"{words}, from {_with_causes(error.__cause__)}" if error.__cause__ else words
