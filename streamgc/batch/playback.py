"""A stored recording, of any format, as the steps of a replay."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamgc.config.loading import validated
from streamgc.config.options import StreamSettings
from streamgc.config.trials import TrialOptions, split_trial_options
from streamgc.errors import InputError
from streamgc.ingest.channels import ChannelFilter
from streamgc.ingest.discovery import is_address, open_recording, scheme_of
from streamgc.ingest.recording import Annotation, Ignored, Recording
from streamgc.ingest.tally import Tally
from streamgc.storage.recording import End, Start, Step, Tape, refuse_text_options


def is_daemon_recording(path: str | Path) -> bool:
    return not is_address(path) and Path(path).suffix.lower() == ".sgc"


def name_of(path: str | Path) -> str:
    """What a recording's stream is called."""
    return scheme_of(str(path)).partition("+")[0] if is_address(path) else Path(path).stem


def need_two_channels(recording: Recording) -> None:
    if len(recording.channels) < 2:
        found = f"one channel ({recording.channels[0]})" if recording.channels else "no channel"
        raise _too_few(recording, f"{found}, and at least 2 are needed")


def _too_few(recording: Recording, found: str) -> InputError:
    return InputError(f"{recording.path} gives {found}. 'streamgc inspect' shows how it is read.")


@dataclass(frozen=True)
class Playback:
    """What a replay reads. `origin.progress` and `origin.notes` grow as `steps` are taken."""

    stream: str
    settings: StreamSettings
    steps: Iterator[Step]
    origin: Recording | Tape
    trials: TrialOptions = field(default_factory=TrialOptions)

    @property
    def rate(self) -> float | None:
        return self.origin.rate if isinstance(self.origin, Recording) else None

    @property
    def sources(self) -> int:
        return self.origin.sources if isinstance(self.origin, Tape) else 1

    @property
    def ignored(self) -> list[Ignored]:
        return self.origin.ignored if isinstance(self.origin, Recording) else []

    @property
    def annotations(self) -> list[Annotation]:
        return self.origin.annotations if isinstance(self.origin, Recording) else []


@contextmanager
def open_playback(
    paths: Sequence[str | Path], options: Mapping[str, Any], stream: str | None = None
) -> Iterator[Playback]:
    """One recording, or the `.sgc` files of one stream, whose own settings `options` override."""
    trials, options = split_trial_options(options)
    if is_daemon_recording(paths[0]):
        tape = Tape([Path(path) for path in paths])
        settings = validated(StreamSettings, {**tape.settings, **options})
        refuse_text_options(settings, Path(paths[0]))
        yield Playback(stream or tape.stream, settings, _tape_steps(tape, settings), tape, trials)
        return
    settings = validated(StreamSettings, options)
    name = stream or name_of(paths[0])
    with open_recording(paths[0], settings, Tally(name)) as recording:
        if not recording.channels:
            raise _too_few(recording, "no channel")
        yield Playback(name, settings, _recording_steps(recording, settings), recording, trials)


def _recording_steps(recording: Recording, settings: StreamSettings) -> Iterator[Step]:
    yield Start(settings.shaping())
    for block in recording.blocks():
        yield 0, block
    yield End(recording.tally.rejected, recording.tally.dropped)


def _tape_steps(tape: Tape, settings: StreamSettings) -> Iterator[Step]:
    """As the daemon took them; or, under other settings, as one run with gaps at the restarts."""
    if settings.shaping() == validated(StreamSettings, tape.settings).shaping():
        yield from tape.steps()
        return
    yield Start(settings.shaping(), sources=tape.sources)
    channels = ChannelFilter(settings.channels, settings.exclude, settings.counter)
    for step in tape.as_one_run():
        if not isinstance(step, tuple):
            yield step
        elif (kept := channels.apply(step[1])) is not None:
            yield step[0], kept
    tape.notes += [warning.message for warning in channels.warnings]
