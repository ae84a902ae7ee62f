"""HTTP or HTTPS to one plug. No error quotes a path or a reply, which may hold a password."""

import hashlib
import http.client
import ssl
from typing import NamedTuple

from phloop.drivers.errors import DeviceError, Unreachable

_MAX_REPLY = 65536


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Untrusted(Unreachable):
    """Its certificate is not the one that the rig file expects, so nothing was sent."""


class Link:
    def __init__(self, address: str, timeout: float) -> None:
        self._connection = http.client.HTTPConnection(address, timeout=timeout)

    def get(self, path: str, authorization: str) -> Reply:
        try:
            return self._get(path, {"Authorization": authorization} if authorization else {})
        except (OSError, http.client.HTTPException):
            self.close()
            raise Unreachable("no answer; check its power, its Wi-Fi and `host`") from None

    def _exchange(self, path: str, headers: dict[str, str]) -> Reply:
        self._connection.request("GET", path, headers=headers)
        reply = self._connection.getresponse()
        return Reply(reply.status, reply.headers, reply.read(_MAX_REPLY))

    def _get(self, path: str, headers: dict[str, str]) -> Reply:
        try:
            return self._exchange(path, headers)
        finally:
            self.close()  # a plug has few sockets to spare

    def close(self) -> None:
        self._connection.close()


class SecureLink(Link):
    """It stays open, since a handshake is slow work for a plug."""

    def __init__(self, address: str, timeout: float, fingerprint: str | None, ca_file: str | None) -> None:
        self._address, self._timeout, self._fingerprint = address, timeout, fingerprint
        self._unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._unchecked.check_hostname, self._unchecked.verify_mode = False, ssl.CERT_NONE
        try:
            self._context = self._unchecked if fingerprint else ssl.create_default_context(cafile=ca_file)
        except OSError:
            raise DeviceError(f"no PEM certificate can be read from `ca_file`, {ca_file!r}") from None
        super().__init__(address, timeout)

    def _connect(self, context: ssl.SSLContext) -> str:
        """Gives the fingerprint of the certificate that it shows."""
        self._connection = http.client.HTTPSConnection(self._address, timeout=self._timeout, context=context)
        self._connection.connect()
        return hashlib.sha256(self._connection.sock.getpeercert(binary_form=True) or b"").hexdigest()

    def _open(self) -> None:
        try:
            shown = self._connect(self._context)
            if self._fingerprint in (None, shown):
                return
            problem = "is not the one in `fingerprint`"
        except ssl.SSLCertVerificationError as error:
            shown, problem = self._connect(self._unchecked), f"is not trusted ({error.verify_message.rstrip('.')})"
        self.close()
        raise Untrusted(f'its certificate {problem}; if this is your plug, set fingerprint = "{shown}"')

    def _get(self, path: str, headers: dict[str, str]) -> Reply:
        if self._connection.sock:
            try:
                return self._exchange(path, headers)
            except (ConnectionError, ssl.SSLError):  # it has hung up since; every request can be repeated
                self.close()
        self._open()
        return self._exchange(path, headers)
