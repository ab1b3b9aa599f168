"""The fleet server: MQTT ingest, storage, fleet-wide detection, API and dashboard."""
