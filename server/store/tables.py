"""The schema. Times are epoch seconds: `received` and its like by the server's clock, the rest by the traffic's.

A change here needs a migration in `migrations/versions`, and a test holds the two together.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData()

# SQLite numbers rows by itself only in a column that is called INTEGER.
_SERIAL = BigInteger().with_variant(Integer(), "sqlite")
_FILTERS = ("kind", "severity", "direction", "open", "drill")


def _key(name: str, kind: Any = Text) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=kind is _SERIAL)


def _needed(name: str, kind: Any, default: str | None = None, index: bool = False) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default=text(default) if default else None, index=index)


def _only(condition: str) -> dict[str, Any]:
    return {"sqlite_where": text(f"{condition} = 1"), "postgresql_where": text(condition)}


facts = Table("facts", metadata, _key("name"), _needed("value", Text))

# No column but the name has an index: every summary rewrites its gateway's row.
gateways = Table(
    "gateways",
    metadata,
    _key("name"),
    Column("password", Text),  # A hash. Null unless enrolled.
    _needed("revoked", Boolean, "false"),
    Column("seen", Double),  # The last message of its own, which a will is not.
    Column("summarized", Double),  # The last summary.
    Column("window_start", BigInteger),  # Of the summary that the next three come from.
    Column("pps", Double),
    Column("bps", Double),
    Column("seed_id", BigInteger),
    Column("state", Text),  # As the last status had it.
    Column("stated", Double),
    Column("boot", Text),
    Column("model", Text),
    _needed("troubled", Boolean, "false"),  # Its status lists problems.
    _needed("rejected", BigInteger, "0"),
    Column("rejection", Text),  # Why its last bad message was dropped.
)

health = Table("health", metadata, _key("gateway"), _needed("received", Double), _needed("status", LargeBinary))

incidents = Table(
    "incidents",
    metadata,
    _key("number", _SERIAL),
    _needed("agent", Text),
    _needed("id", Text),
    _needed("boot", Text),
    _needed("seq", BigInteger),
    _needed("time", Double),
    _needed("start", Double),
    _needed("open", Boolean),
    _needed("drill", Boolean),
    _needed("kind", Text),
    _needed("severity", Text),
    _needed("direction", Text),
    _needed("target", Text),
    _needed("received", Double, index=True),
    _needed("ungrouped", Boolean),  # Changed since campaigns were last looked for.
    Column("campaign", BigInteger),
    Column("verdict", Text),
    _needed("record", JSON),  # The latest event, whole.
    Column("gateways", JSON(none_as_null=True)),  # Who takes part in a fleet-wide incident.
    Index("ix_incidents_identity", "agent", "id", unique=True),
    # The trailing columns let any mix of filters be tested in the index, without a visit to the rows.
    Index("ix_incidents_start", "start", "number", *_FILTERS),
    Index("ix_incidents_agent", "agent", "start", "number", *_FILTERS, "target"),
    Index("ix_incidents_target", "target", "start", "number", "agent", *_FILTERS),
    # For filters that few incidents match, which would take a walk through all of time.
    Index("ix_incidents_traits", "drill", "open", "kind", "severity", "direction", "start", "number"),
    Index(
        "ix_incidents_campaign",
        "campaign",
        "start",
        "number",
        sqlite_where=text("campaign IS NOT NULL"),
        postgresql_where=text("campaign IS NOT NULL"),
    ),
    Index("ix_incidents_open", "start", "number", **_only("open")),
    Index("ix_incidents_ungrouped", "number", **_only("ungrouped")),
    sqlite_autoincrement=True,  # A link to a deleted incident must not come to mean another.
)

events = Table(
    "events",
    metadata,
    _key("agent"),
    _key("boot"),
    _key("seq", BigInteger),
    _needed("incident", Text),
    _needed("event", Text),
    _needed("time", Double),
    _needed("severity", Text),
    _needed("pps", Double),
    _needed("received", Double, index=True),
    Index("ix_events_incident", "agent", "incident"),
)

# New events, until a worker has handed them to its add-ons.
news = Table("news", metadata, _key("number", _SERIAL), _needed("record", JSON), sqlite_autoincrement=True)

# What a webhook, syslog or command has yet to take.
notices = Table(
    "notices",
    metadata,
    _key("number", _SERIAL),
    _needed("receiver", Text),
    _needed("message", JSON),
    Index("ix_notices_receiver", "receiver", "number"),
    sqlite_autoincrement=True,
)

# What each of those has been told, and when it may be tried next.
receivers = Table(
    "receivers", metadata, _key("name"), _needed("memory", Text), _needed("due", Double), _needed("tries", Integer)
)

campaigns = Table(
    "campaigns",
    metadata,
    _key("number", _SERIAL),
    _needed("role", Text),  # Whether `address` is the shared "target" or a shared "source".
    _needed("address", Text),
    _needed("start", Double),
    _needed("incidents", Integer),
    _needed("gateways", Integer),
    _needed("received", Double, index=True),
    sqlite_autoincrement=True,
)

# The public addresses of recent incidents, by which campaigns are found.
clues = Table(
    "clues",
    metadata,
    _key("clue"),
    _key("incident", BigInteger),
    _needed("start", Double),
    _needed("until", Double),
    _needed("received", Double, index=True),
)

summaries = Table(
    "summaries",
    metadata,
    _key("gateway"),
    _key("start", BigInteger),
    _needed("pps", Double),
    _needed("bps", Double),
    _needed("unanswered", Double),  # Attempts a second.
    _needed("received", Double, index=True),
    _needed("payload", LargeBinary),
)

# What remains of expired summaries: each period's peak rates.
traffic = Table(
    "traffic",
    metadata,
    _key("gateway"),
    _key("start", BigInteger),
    _needed("pps", Double),
    _needed("bps", Double),
    _needed("unanswered", Double),
    _needed("received", Double, index=True),
)

# Each worker's sums over the summaries of one commit, until they are added to their window.
partial_sums = Table(
    "partial_sums", metadata, _key("number", _SERIAL), _needed("start", BigInteger), _needed("total", LargeBinary)
)

windows = Table(
    "windows",
    metadata,
    _key("start", BigInteger),
    _needed("gateways", Integer),
    _needed("pps", Double),
    _needed("bps", Double),
    _needed("unanswered", Double),
    _needed("calm", Boolean),  # Fit to be history: it held no flood and no outage.
    _needed("received", Double, index=True),
    _needed("total", LargeBinary),
)

models = Table(
    "models",
    metadata,
    _key("sha256"),
    _needed("name", Text),
    _needed("size", Integer),
    _needed("published", Double),
    _needed("content", LargeBinary),
)

commands = Table(
    "commands",
    metadata,
    _key("id"),
    _needed("gateway", Text),
    _needed("kind", Text),  # "feedback" or "model".
    _needed("subject", Text),  # The incident's id, or the model's digest.
    Column("verdict", Text),
    _needed("created", Double),
    Column("due", Double, index=True),  # When to send it next. Null once it is answered.
    _needed("tries", Integer, "0"),
    Column("ok", Boolean),
    Column("detail", Text),
    Index("ix_commands_gateway", "gateway", "kind", "subject"),
)

users = Table("users", metadata, _key("name"), _needed("password", Text))

tokens = Table(
    "tokens",
    metadata,
    _key("digest"),
    _needed("kind", Text),  # A "program"'s token, or a person's "session".
    _needed("name", Text),
    _needed("created", Double),
    Column("expires", Double),
)

workers = Table("workers", metadata, _key("id"), _needed("beat", Double))
