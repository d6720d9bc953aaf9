"""The header of an EDF or BDF file (Kemp et al., 1992; Kemp and Olivan, 2003)."""

from dataclasses import dataclass
from pathlib import Path

from streamgc.errors import InputError
from streamgc_adapters.formats.binary import decode_text, size_of, stated_number

FIXED_BYTES = 256
# Each field is stored for all signals before the next begins.
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefilter": 80,
    "samples": 8,
}


@dataclass(frozen=True)
class Signal:
    """One signal: `samples` a record, from byte `start`. Its value is digital x gain + offset.

    `scaled` is false where the header's ranges are unusable, and the gain is then 1.
    """

    label: str
    start: int
    samples: int
    gain: float
    offset: float
    scaled: bool

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in {"edf annotations", "bdf annotations"}


@dataclass(frozen=True)
class Header:
    """`records` are those the file really holds in full; `stated_records` may be -1."""

    format: str
    width: int
    signals: list[Signal]
    duration: float
    record_bytes: int
    records: int
    stated_records: int
    spare_bytes: int

    def start_of(self, record: int) -> int:
        return FIXED_BYTES * (1 + len(self.signals)) + record * self.record_bytes


def _text(raw: bytes) -> str:
    return decode_text(raw).replace("\0", " ").strip()


def _number(raw: bytes) -> float:
    return stated_number(_text(raw).replace(",", "."))


def read_header(path: Path) -> Header:
    def refuse(why: str) -> InputError:
        return InputError(f"{path} is not a readable EDF or BDF file: {why}. Export it again.")

    size = size_of(path)
    with path.open("rb") as file:
        fixed = file.read(FIXED_BYTES)
        is_bdf = fixed.startswith(b"\xff")
        if len(fixed) < FIXED_BYTES or not (is_bdf or _number(fixed[:8]) == 0):
            raise refuse("it does not begin like one")
        if not ((count := _number(fixed[252:256])) >= 1 and count.is_integer()):
            raise refuse("its header gives no number of signals")
        if FIXED_BYTES * (1 + count) > size:
            raise refuse("it is cut short within its header")
        fields = {
            name: [file.read(length) for _ in range(int(count))]
            for name, length in _FIELD_BYTES.items()
        }
    width = 3 if is_bdf else 2
    signals, start = [], 0
    for k, label in enumerate(fields["label"]):
        if not ((samples := _number(fields["samples"][k])) >= 0 and samples.is_integer()):
            raise refuse(f"signal {k + 1} has no number of samples")
        low, high, digital_low, digital_high = (
            _number(fields[f"{kind} {end}"][k])
            for kind in ("physical", "digital")
            for end in ("minimum", "maximum")
        )
        scaled = abs(high - low) > 0 and abs(digital_high - digital_low) >= 1
        gain = (high - low) / (digital_high - digital_low) if scaled else 1.0
        offset = low - gain * digital_low if scaled else 0.0
        signals.append(Signal(_text(label), start, int(samples), gain, offset, scaled))
        start += width * int(samples)
    if start == 0:
        raise refuse("its records are empty")
    held, spare = divmod(size - FIXED_BYTES * (1 + len(signals)), start)
    stated = int(number) if (number := _number(fixed[236:244])) > 0 else -1
    variant = _text(fixed[192:197]).lower()
    plus = variant[3:] if variant[3:] in {"+c", "+d"} else ""
    return Header(
        format=("bdf" if is_bdf else "edf") + plus,
        width=width,
        signals=signals,
        duration=_number(fixed[244:252]),
        record_bytes=start,
        records=held if stated < 0 else min(held, stated),
        stated_records=stated,
        spare_bytes=spare,
    )
