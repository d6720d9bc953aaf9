"""The options with which a command that takes a whole recording cuts it into trials."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from streamgc.config.loading import validated
from streamgc.ingest.options.base import Names, Options, Seconds


class TrialOptions(Options):
    """Trials from annotations. A column that names them is an option of reading: `trial`."""

    around: Names = Field(
        (),
        description="Cut a trial around each annotation with one of these texts; * is a wildcard.",
    )
    before: Seconds = Field(0.0, description="How long before its annotation a trial begins.")
    after: Seconds | None = Field(
        None, description="How long after it a trial ends. Default: the annotation's duration."
    )
    keep_evoked: bool = Field(False, description="Leave the trials' mean response in them.")

    @model_validator(mode="after")
    def _have_annotations(self) -> Self:
        if not self.around and (self.before or self.after is not None):
            raise ValueError("--before and --after need --around, the annotations to cut at")
        return self


def split_trial_options(options: Mapping[str, Any]) -> tuple[TrialOptions, dict[str, Any]]:
    """The options of trials, and the others."""
    ours = {key: value for key, value in options.items() if key in TrialOptions.model_fields}
    others = {key: value for key, value in options.items() if key not in ours}
    return validated(TrialOptions, ours), others
