"""The bridge to an MQTT broker: a process of its own, which control never waits for."""
