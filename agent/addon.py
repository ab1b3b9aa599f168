"""The hooks through which outputs and further detectors take part in a scan or a live run."""

from collections.abc import Sequence

from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident


class Addon:
    """Override what you need. Hooks run on the detecting thread, so none may wait for a network."""

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        """See a batch as it was read. Returns the add-on's own incidents."""
        return ()

    def on_evidence(self, evidence: Evidence) -> None:
        """See the attempts that the detector has counted."""

    def on_time(self, now: float) -> Sequence[Incident]:
        """Learn that every flow before `now` has been delivered. Returns the add-on's own incidents."""
        return ()

    def on_end(self) -> Sequence[Incident]:
        """Learn that the input has ended for good, as a file's does. Returns the closing events."""
        return ()

    def on_incident(self, incident: Incident) -> None:
        """Receive an event, with its agent, boot and sequence number."""

    def close(self) -> None:
        """Release whatever is held."""
