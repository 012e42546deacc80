"""Reaching a scheduler, and saying what is wrong if that fails."""

import contextlib
import json
import os
import socket
import ssl
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import distributed
from distributed.comm.addressing import parse_address, parse_host_port

from dfp.engine.scheduling.cluster import Cluster, patience
from dfp.errors import DfpError, InputError, RunError

CONNECT_SECONDS = 10  # a wrong address should be reported soon
_MOST_CONNECT_SECONDS = 300  # for a scheduler that is started along with the client
_RETRY_SECONDS = 0.2  # between attempts
# A plain scheduler greets at once, and one with TLS waits to be spoken to. Only silence costs this time.
_GREETING_SECONDS = {"tcp": 2.0, "tls": 0.3}
_TLS_ADVICE = "set DASK_CONFIG to a file like deploy/tls.yaml"


def _address_in(path: Path) -> str:
    """A job script starts the scheduler and the client together. Dask would wait for ever."""
    deadline = time.monotonic() + patience(queued=False)
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            return json.loads(path.read_text())["address"]
        time.sleep(_RETRY_SECONDS)
    raise RunError(f"the scheduler file {path} did not appear; start the scheduler, or raise DFP_WORKER_WAIT")


def _opened(address: str, place: tuple[str, int]) -> socket.socket:
    # Whoever asks to wait for workers may have started the scheduler along with the client, as Kubernetes does.
    asked = min(patience(queued=False), _MOST_CONNECT_SECONDS) if os.environ.get("DFP_WORKER_WAIT") else 0
    deadline = time.monotonic() + max(CONNECT_SECONDS, asked)
    while True:
        try:
            return socket.create_connection(place, timeout=max(deadline - time.monotonic(), _RETRY_SECONDS))
        except OSError as error:
            if time.monotonic() > deadline:
                raise RunError(f"cannot reach the scheduler at {address} ({error}); check its address") from error
            time.sleep(_RETRY_SECONDS)


def _speaks_tls(connection: socket.socket) -> bool:
    """Nothing is sent but the opening of a handshake. That its certificate is not known here is answer enough."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_socket(connection, server_hostname="scheduler").close()
    except OSError as error:
        return isinstance(error, ssl.SSLCertVerificationError) or "ALERT" in str(error)
    return True


def _check_protocol(address: str) -> None:
    """Dask would try again and again in the wrong one."""
    scheme, place = parse_address(address)
    if scheme not in _GREETING_SECONDS:
        return
    with _opened(address, parse_host_port(place)) as connection:
        connection.settimeout(_GREETING_SECONDS[scheme])
        try:
            greeting = connection.recv(8)
        except OSError:
            greeting = b""
        if scheme == "tls" and greeting:
            raise InputError(f"scheduler: the one at {place} has no TLS; write tcp://{place}, or start it with TLS")
        if scheme == "tcp" and not greeting and _speaks_tls(connection):
            raise InputError(f"scheduler: the one at {place} uses TLS; write tls://{place}, and {_TLS_ADVICE}")
    if scheme == "tls" and not distributed.Security().get_tls_config_for_role("client")["ca_file"]:
        raise InputError(f"scheduler: tls:// needs certificates; {_TLS_ADVICE}")


def _client_of(scheduler: object) -> distributed.Client:
    if isinstance(scheduler, str | os.PathLike) and os.fspath(scheduler).endswith(".json"):
        scheduler = _address_in(Path(scheduler))
    try:
        if isinstance(scheduler, str):
            _check_protocol(scheduler)
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except DfpError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"scheduler: cannot use this address ({error}); write it as tcp://HOST:PORT") from error
    except Exception as error:
        cause = str(error.__cause__ or error)[:200]
        advice = "check its address, and the certificates if it uses TLS"
        raise RunError(f"cannot reach the scheduler at {scheduler} ({cause}); {advice}") from error


@contextlib.contextmanager
def connected(scheduler: object, resources: Mapping[str, float]) -> Iterator[Cluster]:
    """A client that the caller made stays open; one made here is closed."""
    client = scheduler if isinstance(scheduler, distributed.Client) else _client_of(scheduler)
    try:
        with contextlib.closing(Cluster(client, resources)) as cluster:
            yield cluster
    finally:
        if client is not scheduler:
            with contextlib.suppress(OSError, TimeoutError):
                client.close(timeout=2)
