"""The number of the stored format, and the steps that bring an older one up to it.

Checkpoints and recordings share the number. Whoever changes what is stored extends the last step
while its format is unreleased, and otherwise adds a step. `tests/fixtures/write.py` then writes the
new format's fixtures.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamgc.stats.arrays import Saved
from streamgc.storage.frames import DamagedError


@dataclass(frozen=True)
class Migration:
    """What changed from one format to the next.

    Attributes:
        new_settings: each added setting that shapes results, with the value that behaves as the
            older release did. An old recording replays under that value. An old checkpoint resumes
            under any, since a setting that it does not mention is never held against it.
        new_state: each key added to the pipeline's state, with the value that means "empty".
        conversions: for state that changed its form. Each takes the pipeline's state and the
            stored settings, and returns the new state. The sequential test's arrays are in
            `state["engine"]["test"]["arrays"]`; `state["engine"]` is None before the first sample.
    """

    new_settings: Mapping[str, Any] = field(default_factory=dict)
    new_state: Mapping[str, Any] = field(default_factory=dict)
    conversions: Sequence[Callable[[Saved, Mapping[str, Any]], Saved]] = ()

    def pipeline(self, state: Saved, settings: Mapping[str, Any]) -> Saved:
        state = {**self.new_state, **state}
        for convert in self.conversions:
            state = convert(state, settings)
        return state


MIGRATIONS = {
    1: Migration(new_settings={"keep_strays": True}, new_state={"watch": None}, conversions=()),
    2: Migration(new_settings={"kind": []}, new_state={"last_held": {}, "control": None}),
}
"""The step from each format to the next."""

FORMAT = max(MIGRATIONS) + 1


def _steps_from(number: int) -> list[Migration]:
    if number != FORMAT and number not in MIGRATIONS:
        raise DamagedError(f"there is no format {number}")
    return [MIGRATIONS[older] for older in range(number, FORMAT)]


def migrate_checkpoint(head: Mapping[str, Any], state: Saved) -> Saved:
    """A checkpoint's state in today's format."""
    for step in _steps_from(head["format"]):
        state = state | {"pipeline": step.pipeline(state["pipeline"], head["settings"])}
    return state


def migrate_recording(head: Mapping[str, Any]) -> dict[str, Any]:
    """A recording's head in today's format, with its settings and any state."""
    settings, state = head["settings"], head["state"]
    for step in _steps_from(head["format"]):
        settings = {**step.new_settings, **settings}
        state = None if state is None else step.pipeline(state, settings)
    return {**head, "format": FORMAT, "settings": settings, "state": state}
