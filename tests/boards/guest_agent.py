"""Runs inside the guest: a tank with a Modbus probe, pump and switch on loopback, and the test's hands and eyes.

It talks to the host in lines of JSON, on the second serial port. It uses nothing of phloop's.
"""

import ctypes
import json
import os
import random
import socket
import socketserver
import sqlite3
import struct
import subprocess
import termios
import threading
import time
import tty
from contextlib import closing, suppress

PROBE, PUMP, SWITCH = range(3)
IN_MODIFY, IN_MOVED_TO = 0x2, 0x80
line = os.open("/dev/ttyS1", os.O_RDWR | os.O_NOCTTY)
tty.setraw(line)
speaking = threading.Lock()


def say(**news):
    with speaking:
        os.write(line, json.dumps(news).encode() + b"\n")
        termios.tcdrain(line)


class Tank:
    """An acid feed, which two fifths of the pump's range holds at pH 7."""

    ph, speed, closed, at = 6.2, 0, 1, time.monotonic()

    def advance(self):
        now = time.monotonic()
        self.ph += (5.8 + 3.0 * self.speed / 1000 - self.ph) * min((now - self.at) / 60.0, 1.0)
        self.at = now

    def answer(self, request):
        function, register, value = struct.unpack(">BHH", request[:5])
        self.advance()
        if function == 3:
            values = {PROBE: round(random.gauss(1000 * self.ph, 3)), PUMP: self.speed, SWITCH: self.closed}
            return struct.pack(">BBH", 3, 2, values[register])
        self.speed = value
        say(speed=value, at=self.at)
        return request[:5]


class Connection(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(ConnectionError):
            while len(head := self.rfile.read(7)) == 7:
                body = tank.answer(self.rfile.read(int.from_bytes(head[4:6]) - 1))
                self.wfile.write(head[:4] + struct.pack(">H", len(body) + 1) + head[6:] + body)


def switch(closed):
    tank.closed = closed


def shell(script):
    done = subprocess.run(script, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.returncode, done.stdout


def ask(state, message):
    with socket.socket(socket.AF_UNIX) as link, suppress(OSError, ValueError):
        link.settimeout(10)
        link.connect(f"{state}/control.sock")
        link.sendall(json.dumps(message).encode() + b"\n")
        return json.loads(link.makefile().readline())


def history(state):
    with closing(sqlite3.connect(f"file:{state}/history.sqlite?mode=ro", uri=True)) as database:
        queries = "PRAGMA integrity_check", "SELECT count(*) FROM samples", "SELECT count(*) FROM events"
        return [database.execute(query).fetchone()[0] for query in queries]


def watch_writes(state):
    """From now on, tell of each write into a file of this folder, and of each that is put in its place."""

    def tell():
        while events := os.read(watcher, 4096):
            while events:
                _, mask, _, length = struct.unpack("iIII", events[:16])
                say(file=events[16 : 16 + length].rstrip(b"\0").decode(), done=bool(mask & IN_MOVED_TO))
                events = events[16 + length :]

    libc = ctypes.CDLL(None)
    libc.inotify_add_watch(watcher := libc.inotify_init(), state.encode(), IN_MODIFY | IN_MOVED_TO)
    threading.Thread(target=tell, daemon=True).start()


tank = Tank()
socketserver.ThreadingTCPServer.allow_reuse_address = True
threading.Thread(target=socketserver.ThreadingTCPServer(("127.0.0.1", 5020), Connection).serve_forever).start()
say(answer="up")
for order in os.fdopen(line, "rb"):
    name, *arguments = json.loads(order)
    try:
        say(answer=globals()[name](*arguments))
    except Exception as error:
        say(answer=None, error=repr(error))
