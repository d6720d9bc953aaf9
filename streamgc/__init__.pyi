"""The public names. This list is the only one: `__init__.py` loads each on first use."""

from .errors import InputError as InputError
from .incidents.result import Incident as Incident
from .incidents.result import Suspect as Suspect
from .ingest.block import Block as Block
from .ingest.options import ReadOptions as ReadOptions
from .ingest.options import SourceOptions as SourceOptions
from .ingest.recording import Annotation as Annotation
from .ingest.recording import Ignored as Ignored
from .ingest.recording import Recording as Recording
from .ingest.selection import select_channels as select_channels
from .ingest.source import Publisher as Publisher
from .ingest.source import Source as Source
from .ingest.tally import Tally as Tally
from .links.finding import find_links as find_links
from .links.result import DirectLink as DirectLink
from .links.result import Map as Map
from .links.result import PossibleLink as PossibleLink
from .links.result import SameSample as SameSample
from .methods.analysis import analyze as analyze
from .methods.comparison import Comparison as Comparison
from .methods.comparison import Difference as Difference
from .methods.comparison import compare as compare
from .methods.course import TimeCourse as TimeCourse
from .methods.course import time_course as time_course
from .monitor.embedded import Monitor as Monitor
from .results.events import ChangeEvent as ChangeEvent
from .results.events import DecisionEvent as DecisionEvent
from .results.events import IncidentEvent as IncidentEvent
from .results.events import LinkEvent as LinkEvent
from .results.events import SummaryEvent as SummaryEvent
from .results.events import WarningEvent as WarningEvent
from .results.events import WindowEvent as WindowEvent
from .results.snapshot import Health as Health
from .results.snapshot import Snapshot as Snapshot
from .sequential.engine import SequentialTest as SequentialTest
from .sequential.engine import Transition as Transition
from .sequential.planner import plan as plan
from .stats.diagnostic import Diagnostic as Diagnostic
from .stats.network import Link as Link
from .stats.network import Network as Network
from .stats.spectral import Spectra as Spectra
from .stats.state import State as State
from .systems.catalog import simulate as simulate

__version__: str
