"""Runs in Home Assistant's own environment: its core and its MQTT integration, on the broker at the given port.

Each line of standard input is a service call, or `null`. The answer is a line with every entity's state.
"""

import asyncio
import json
import sys
from unittest.mock import Mock

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component


async def main(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update({"http", "file_upload", "websocket_api"})  # no web server is needed
    hass.http = Mock()
    assert await async_setup_component(hass, "homeassistant", {})
    settings = {"broker": "127.0.0.1", "port": port}
    entry = config_entries.ConfigEntry(
        version=1, minor_version=1, domain="mqtt", title="broker", data=settings, source="user"
    )
    await hass.config_entries.async_add(entry)
    await hass.async_start()
    while line := await asyncio.to_thread(sys.stdin.readline):
        if call := json.loads(line):
            await hass.services.async_call(*call, blocking=True)
        print(
            json.dumps({state.entity_id: state.state for state in hass.states.async_all() if state.domain != "zone"}),
            flush=True,
        )
    await hass.async_stop()


asyncio.run(main(sys.argv[1], int(sys.argv[2])))
