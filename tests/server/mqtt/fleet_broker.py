"""Mosquitto as an operator sets it up: on the files that `burstwatch-server mosquitto` writes."""

import getpass
import signal

from burstwatch.config.mqtt import Broker
from burstwatch.server import certificates, mosquitto
from tests.broker import Mosquitto
from tests.network import wait_until


class FleetBroker(Mosquitto):
    def __init__(self, folder, database):
        super().__init__(folder)
        self.url, self._database = f"mqtts://127.0.0.1:{self.port}", database
        with database.write() as connection:
            authority = certificates.authority_in(folder)
            mosquitto.write_files(connection, self.folder / "fleet", authority, Broker.parse(self.url), "127.0.0.1")
        own = f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\n"
        self.config.write_text(f"{own}include_dir {self.folder / 'fleet'}\n")

    def reload(self):
        """As after `enroll` or `revoke`."""

        def reloads():
            return (self.folder / "log").read_text().count("Reloading config")

        before = reloads()
        mosquitto.refresh_passwords(self._database)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: reloads() > before)
