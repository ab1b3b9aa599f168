"""Which behaviour model runs: the one in the settings, or the one that the server has sent since."""

import contextlib
import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.agent.service.files import replacing, set_aside
from burstwatch.agent.service.live_addon import Context, LiveAddon, Verdict
from burstwatch.agent.wire.commands import MAX_MODEL_BYTES
from burstwatch.agent.wire.status import Status
from burstwatch.config.errors import InputError
from burstwatch.config.settings import Settings

if TYPE_CHECKING:
    from burstwatch.agent.behaviour.addon import ModelAddon

log = logging.getLogger(__name__)


class Models(LiveAddon):
    """Until there is a model, none of the code that runs one is even imported.

    A received model's file is named after the configured one that it replaced. It thus outlasts a restart, and gives
    way as soon as the operator configures another.
    """

    def __init__(self, settings: Settings, context: Context) -> None:
        self._settings = settings
        self._path = context.folder / f"model-over-{_configured(settings)}.onnx"
        self._addon: ModelAddon | None = self._load() if settings.model.path else None
        try:
            with self._path.open("rb") as file:
                self._swap(file.read(MAX_MODEL_BYTES + 1), str(self._path))
        except InputError as error:
            set_aside(self._path, error)
        except OSError:
            pass  # None has been received.

    @staticmethod
    def depends(settings: Settings) -> object:
        """A reload takes up a model file that has changed, also under the same name."""
        return settings.model, _configured(settings)

    def receive(self, content: bytes, sha256: str) -> str:
        """Run this model from now on. Raises InputError, and keeps the old one, if it is unfit. Returns a remark."""
        self._swap(content, "the model", sha256)
        log.info("now running the model %s, from the server", sha256[:12])
        try:
            with replacing(self._path) as file:
                file.write(content)
        except OSError as error:
            log.warning("cannot write %s (%s): the model runs until the next restart", self._path, error.strerror)
            return f"it runs until the next restart, since it cannot be saved ({error.strerror})"
        with contextlib.suppress(OSError):
            for older in set(self._path.parent.glob("model-over-*.onnx")) - {self._path}:
                older.unlink()
        return ""

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        if self._addon:
            self._addon.configure(settings)

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        return self._addon.on_flows(flows) if self._addon else ()

    def on_evidence(self, evidence: Evidence) -> None:
        if self._addon:
            self._addon.on_evidence(evidence)

    def on_time(self, now: float) -> Sequence[Incident]:
        return self._addon.on_time(now) if self._addon else ()

    def on_incident(self, incident: Incident) -> None:
        if self._addon:
            self._addon.on_incident(incident)

    def amend(self, status: Status) -> Status:
        if not self._addon:
            return status
        model = self._addon.status()
        return replace(status, model=model.digest).troubled(*model.problems)

    def facts(self) -> Mapping[str, str]:
        if not self._addon or not (model := self._addon.status()).digest:
            return {}
        return {"model": f"{model.digest[:12]} on {model.runtime}; hosts: {model.hosts}, still new: {model.learning}"}

    def open_incidents(self) -> Sequence[Incident]:
        return self._addon.open_incidents() if self._addon else ()

    def feedback(self, incident: Incident, verdict: Verdict) -> None:
        if self._addon:
            self._addon.feedback(incident, verdict)

    def state(self) -> Mapping[str, Column]:
        return self._addon.state() if self._addon else {}

    def restore(self, state: Mapping[str, Column]) -> None:
        if self._addon:
            self._addon.restore(state)

    def close(self) -> None:
        if self._addon:
            self._addon.close()

    def _load(self) -> "ModelAddon":
        from burstwatch.agent.behaviour.addon import ModelAddon

        return ModelAddon(self._settings)

    def _swap(self, content: bytes, name: str, sha256: str | None = None) -> None:
        addon = self._addon or self._load()
        addon.swap(content, name, sha256)
        self._addon = addon


def _configured(settings: Settings) -> str:
    """The start of the digest of the model in the settings."""
    if not settings.model.path:
        return "none"
    try:
        with settings.model.path.open("rb") as file:
            return hashlib.sha256(file.read(MAX_MODEL_BYTES + 1)).hexdigest()[:12]
    except OSError as error:
        raise InputError(f"{settings.model.path}: {error.strerror}") from None
