"""Takes the operator's word on an incident."""

import time

from fastapi import HTTPException

from burstwatch.server.records import FLEET
from burstwatch.server.store import commands, incidents
from burstwatch.server.store.commands import Verdict
from burstwatch.server.web import views
from burstwatch.server.web.site import Site


def give(site: Site, number: int, verdict: Verdict) -> None:
    """Store a verdict, and queue it for the gateway. On a fleet-wide incident it is the server that learns."""
    with site.database.write(alone="verdicts") as connection:
        row = views.incident(connection, number)
        if row.drill:
            raise HTTPException(409, "A drill takes no feedback: the gateway must not learn from made-up traffic.")
        incidents.set_verdict(connection, number, verdict)
        if row.agent != FLEET:
            commands.add_feedback(connection, row.agent, row.id, verdict, time.time())
    site.wake()
