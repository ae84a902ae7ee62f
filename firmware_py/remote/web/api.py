"""The routes. Everything that they know comes from the command socket and the history."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from phloop.firmware_py.operator.report import page
from phloop.firmware_py.operator.report.contents import Report, make_report, parse_range, recorded_batches
from phloop.firmware_py.remote.requests import FIELDS, send_command
from phloop.firmware_py.remote.web import metrics
from phloop.firmware_py.remote.web.address import Address
from phloop.firmware_py.remote.web.calibrating import Calibrator
from phloop.firmware_py.remote.web.gate import Gate, read_json, refusal, reply
from phloop.firmware_py.remote.web.priming import prime
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state import command_socket, history
from phloop.firmware_py.state.flush import flush
from phloop.firmware_py.state.rig_copy import last_rig
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.toml import under
from phloop.inputs.units import DAY, HOUR, ML

STATIC = Path(__file__).with_name("static")
LONGEST_SPAN = 3660 * DAY
MAX_QUERIES = 40  # of the history, running or waiting
FLUSH_EVERY = 5.0  # seconds; each costs a write to the SD card
FLUSH_PATIENCE = 0.5  # if the history writer is slower, the newest rows come with the next query


class Shared:
    """One answer from the controller serves every client for a while, so that their number costs it nothing."""

    def __init__(self, ask: Callable[[], dict[str, Any]], lifetime: float) -> None:
        self._ask, self._lifetime = ask, lifetime
        self._answer: asyncio.Future[dict[str, Any]] | None = None
        self._asked = -math.inf

    async def get(self) -> dict[str, Any]:
        if not self._answer or (self._answer.done() and time.monotonic() - self._asked > self._lifetime):
            self._answer, self._asked = asyncio.ensure_future(run_in_threadpool(self._ask)), time.monotonic()
        return await asyncio.shield(self._answer)

    def forget(self) -> None:
        self._answer = None


def _number(request: Request, name: str, default: float, least: float, most: float) -> float:
    text = request.query_params.get(name)
    with suppress(ValueError):
        if text is None or least <= float(text) <= most:
            return default if text is None else float(text)
    raise InputError(f"{name}: must be a number from {least:.0f} to {most:.0f}, not {text!r:.40}")


class Api:
    def __init__(self, rig: Rig, state_dir: Path) -> None:
        self._rig, self._state_dir, self._calibrator = rig, state_dir, Calibrator(rig, state_dir)
        self._status = Shared(partial(command_socket.request, state_dir, {"command": "status"}), 0.1)
        self._learned = Shared(partial(command_socket.request, state_dir, {"command": "learned"}), 1.0)
        self._totals = Shared(partial(command_socket.request, state_dir, {"command": "totals", "days": 30}), 1.0)
        self._flush = Shared(partial(flush, state_dir, FLUSH_PATIENCE), FLUSH_EVERY)
        # Threads of their own, so that no heap of queries can make a command wait.
        self._readers, self._queries = ThreadPoolExecutor(2), 0

    async def status(self, request: Request) -> Response:
        return reply(await self._status.get())

    async def learned(self, request: Request) -> Response:
        return reply(await self._learned.get())

    async def totals(self, request: Request) -> Response:
        days = sorted((await self._totals.get())["days"].items())
        return reply(
            {
                "days": [
                    {"date": day, **{f"{pump}_ml": litres / ML for pump, litres in given.items()}}
                    for day, given in days
                ]
            }
        )

    async def metrics(self, request: Request) -> Response:
        return Response(metrics.render_metrics(await self._status.get()), media_type=metrics.CONTENT_TYPE)

    async def command(self, name: str, request: Request) -> Response:
        fields = await read_json(request)
        status = await run_in_threadpool(send_command, self._state_dir, "web", name, fields)
        self._status.forget()
        self._learned.forget()
        return reply(status)

    async def calibration(self, request: Request) -> Response:
        if request.method == "POST":
            await run_in_threadpool(self._calibrator.act, await read_json(request))
            self._status.forget()
        return reply(await self._query(self._calibrator.view, await self._status.get()))

    async def priming(self, request: Request) -> Response:
        status = await run_in_threadpool(prime, self._state_dir, await read_json(request))
        self._status.forget()
        return reply(status)

    async def _query(self, read: Callable[..., Any], *arguments: Any) -> Any:
        if self._queries >= MAX_QUERIES:
            raise HTTPException(429, "too many queries are waiting; try again in a second", {"Retry-After": "1"})
        self._queries += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._readers, read, *arguments)
        finally:
            self._queries -= 1

    async def _window(self, request: Request, default_span: float) -> tuple[float, float]:
        span, end = _number(request, "span", default_span, 1.0, LONGEST_SPAN), _number(request, "end", 0.0, 1.0, 1e11)
        if not end:  # now, by the controller's clock
            await self._flush.get()
            end = (await self._status.get())["time"]
        return end - span, end

    async def trend(self, request: Request) -> Response:
        points = int(_number(request, "points", 600, 1, history.MAX_POINTS))
        start, end = await self._window(request, HOUR)
        return reply(await self._query(history.trend, self._state_dir, start, end, points))

    async def events(self, request: Request) -> Response:
        limit, since = int(_number(request, "limit", 200, 1, 2000)), _number(request, "since", 0.0, 0.0, 1e11)
        return reply({"events": await self._query(history.events, self._state_dir, since, math.inf, limit)})

    async def export(self, name: str, request: Request) -> Response:
        start, end = await self._window(request, DAY)
        pieces = history.export_csv(self._state_dir, start, end, of_events=name == "events")
        first = await self._query(next, pieces)  # trouble shows here, while it can still be reported

        async def stream() -> AsyncIterator[str]:
            piece = first
            while piece is not None:
                yield piece
                piece = await asyncio.get_running_loop().run_in_executor(self._readers, next, pieces, None)

        headers = {"Content-Disposition": f'attachment; filename="phloop-{name}.csv"'}
        return StreamingResponse(stream(), headers=headers, media_type="text/csv")

    async def batches(self, request: Request) -> Response:
        batches = await self._query(recorded_batches, self._state_dir)
        return reply({"batches": [each._asdict() for each in batches]})

    async def _report(self, request: Request) -> Report:
        last, asked = _number(request, "span", 0.0, 1.0, LONGEST_SPAN), request.query_params
        with under("range"):
            allowed = parse_range(asked["range"]) if asked.get("range") else None
        emulated = (await self._flush.get())["emulated"]
        in_force = await self._query(last_rig, self._state_dir)
        rig = in_force.rig if in_force else self._rig
        report: Report = await self._query(
            make_report, rig, self._state_dir, emulated, last, asked.get("batch"), allowed
        )
        return report

    async def report(self, request: Request) -> Response:
        return reply((await self._report(request)).figures())

    async def report_page(self, request: Request) -> Response:
        text = await self._query(page.render, await self._report(request))
        headers = {"Content-Disposition": 'attachment; filename="phloop-report.html"'}
        return Response(text.encode(errors="replace"), headers=headers, media_type="text/html")


async def _page(request: Request) -> Response:
    return FileResponse(STATIC / "index.html")


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error)
    return reply({"error": str(error)}, 400 if isinstance(error, InputError) else 503)


def build_app(rig: Rig, state_dir: Path, address: Address) -> ASGIApp:
    api = Api(rig, state_dir)
    routes = [
        Route("/api/status", api.status),
        Route("/api/learned", api.learned),
        Route("/api/totals", api.totals),
        Route("/api/trend", api.trend),
        Route("/api/events", api.events),
        Route("/api/batches", api.batches),
        Route("/api/report", api.report),
        Route("/api/report.html", api.report_page),
        *(Route(f"/api/{name}.csv", partial(api.export, name)) for name in ("history", "events")),
        *(Route(f"/api/{name}", partial(api.command, name), methods=["POST"]) for name in FIELDS),
        Route("/metrics", api.metrics),
        Route("/", _page),
        Route("/calibration", api.calibration, methods=["GET", "POST"]),
        Route("/priming", api.priming, methods=["POST"]),
        Mount("/static", StaticFiles(directory=STATIC)),
    ]
    handlers = dict.fromkeys((HTTPException, InputError, RunError, OSError), _refuse)
    return Gate(Starlette(routes=routes, exception_handlers=handlers), address)
