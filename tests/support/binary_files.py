"""Writes small recordings, and reads them back whole."""

import struct

import numpy as np

from streamgc.ingest.discovery import open_recording
from streamgc.ingest.options import ReadOptions


def read(path, **options):
    """The recording, its values, its times, and the rows that follow a gap."""
    with open_recording(path, ReadOptions(**options)) as recording:
        blocks = list(recording.blocks())
    assert all(block.channels == recording.channels for block in blocks)
    starts = np.cumsum([0, *map(len, blocks)]).tolist()
    return (
        recording,
        np.vstack([np.empty((0, len(recording.channels))), *(block.values for block in blocks)]),
        np.concatenate([[], *(block.times for block in blocks if block.times is not None)]),
        [start for start, block in zip(starts, blocks, strict=False) if block.gap],
    )


def brainvision(folder, x, kind="INT_16", orientation="MULTIPLEXED", markers=()):
    """(samples, channels) `x` at 500 Hz, with a resolution of 0.5."""
    channels = "".join(f"Ch{k + 1}=E{k},,0.5,µV\n" for k in range(x.shape[1]))
    (folder / "r.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=r.eeg\nMarkerFile=r.vmrk\n"
        f"DataFormat={'ASCII' if kind == 'ASCII' else 'BINARY'}\n"
        f"DataOrientation={orientation}\nNumberOfChannels={x.shape[1]}\nSamplingInterval=2000\n"
        f"[Binary Infos]\nBinaryFormat={kind}\n[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    (folder / "r.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        + "".join(f"Mk{i + 1}={marker}\n" for i, marker in enumerate(markers))
    )
    if kind == "ASCII":
        np.savetxt(folder / "r.eeg", x, "%g")
    else:
        stored = x.astype({"INT_16": "<i2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}[kind])
        (folder / "r.eeg").write_bytes(stored.tobytes("F" if orientation == "VECTORIZED" else "C"))
    return folder / "r.vhdr"


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_header(number, name, labels, kind="float32", rate=10):
    channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    text = (
        f"<info><name>{name}</name><type>EEG</type><channel_count>{len(labels)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{kind}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return xdf_chunk(2, struct.pack("<I", number) + text.encode())


def xdf_samples(number, rows, stamps):
    """`rows` are arrays or bytes; a stamp may be None."""
    content = struct.pack("<IBI", number, 4, len(rows))
    for row, stamp in zip(rows, stamps, strict=True):
        content += b"\0" if stamp is None else struct.pack("<Bd", 8, stamp)
        content += bytes([1, len(row)]) + row if isinstance(row, bytes) else row.tobytes()
    return xdf_chunk(3, content)
