"""The dashboard and the MQTT bridge. Each is a process of its own, which control never waits for."""
