"""Publishes an event of `ecgbio serve --on-event` over MQTT, for Home Assistant to discover."""

import json
import os

from paho.mqtt import publish

TOPIC = "ecgbio/door/event"
DISCOVERY_TOPIC = "homeassistant/event/ecgbio_door/config"
ENTITY = {
    "name": "Heartbeat lock",
    "unique_id": "ecgbio_door",
    "state_topic": TOPIC,
    "event_types": ["accepted", "rejected", "blocked", "fault"],
}

event = {
    "event_type": os.environ["ECGBIO_EVENT"],
    "person": os.environ["ECGBIO_NAME"] or None,
    "by": os.environ["ECGBIO_BY"],
    "blocked_for": int(os.environ["ECGBIO_BLOCKED_FOR"]),
}
user, password = os.environ.get("MQTT_USER"), os.environ.get("MQTT_PASSWORD")
publish.multiple(
    [
        {"topic": DISCOVERY_TOPIC, "payload": json.dumps(ENTITY), "qos": 1, "retain": True},
        # The event is not retained, or whoever subscribes later would be told of an old acceptance.
        {"topic": TOPIC, "payload": json.dumps(event), "qos": 1},
    ],
    hostname=os.environ.get("MQTT_HOST", "localhost"),
    port=int(os.environ.get("MQTT_PORT", "1883")),
    auth={"username": user, "password": password} if user else None,
)
