"""Options of alignment and filtering."""

from pydantic import Field

from streamgc.ingest.options.base import Names, Options


class ClockOptions(Options):
    """How samples are put on one clock, and filtered."""

    rate: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="Samples a second, where the data does not say."
    )
    filter: Names = Field((), description="Causal filters, applied in order.")
