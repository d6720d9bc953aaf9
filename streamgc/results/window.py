"""One fitted window: an event, and also what a snapshot keeps of each method."""

from dataclasses import asdict, dataclass
from typing import Any

from streamgc.methods.registry import METHODS
from streamgc.stats.network import Network


@dataclass(frozen=True, slots=True)
class WindowEvent:
    """A method was fitted on samples `start` to `end - 1`; `time` is that of the last.

    Examples:
        >>> import streamgc
        >>> run = streamgc.simulate("sequential", 3000)
        >>> event = WindowEvent("lab", 0, 3000, None, streamgc.analyze(run.data, channels="u,v"))
        >>> [(link["source"], link["target"]) for link in event.to_dict()["links"]]
        [('v', 'u')]
    """

    stream: str
    start: int
    end: int
    time: float | None
    network: Network

    def to_dict(self) -> dict[str, Any]:
        network = self.network
        names = network.channels
        result = {
            "type": "window",
            "stream": self.stream,
            "start": self.start,
            "end": self.end,
            "time": self.time,
            "method": network.method,
            "order": network.order,
            "strength": network.network_strength,
            "out_strength": dict(zip(names, network.out_strength.tolist(), strict=True)),
            "links": [
                {
                    "source": link.source,
                    "target": link.target,
                    "strength": link.strength,
                    "p_value": link.p_value,
                    "lags": list(link.lags),
                }
                | ({} if link.mixing_suspect is None else {"mixing_suspect": link.mixing_suspect})
                for link in network.links
            ],
        }
        if METHODS[network.method].searches_order:
            result["largest_lag"] = dict(zip(names, network.largest_lag.tolist(), strict=True))
        if network.untestable:
            result["untestable"] = [
                {"source": names[i], "target": names[j], "reason": reason}
                for (i, j), reason in network.untestable.items()
            ]
        if network.notes:
            result["notes"] = [asdict(note) for note in network.notes]
        return result
