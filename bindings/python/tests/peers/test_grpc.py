"""grpcio and grpclib, which know nothing of tightwire, against tonic with the crate's layers."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor

import grpc
import grpclib.client
import grpclib.server
import pytest
from grpclib.const import Cardinality, Handler
from grpclib.encoding.base import CodecBase

from support import GOLDEN, until

MODEL = GOLDEN / "v1/trained.model"
LINES = [b'{"type":"trade","id":%d,"side":"buy"}' % n for n in range(1000)]
CODINGS = [grpc.Compression.NoCompression, grpc.Compression.Gzip]
# A call of the method that is asked for, and then one of each kind with a thousand lines.
MESSAGES_IN_A_ROUND = 1 + 1 + 1000 + 1 + 1000


@pytest.fixture(params=CODINGS)
def grpcio_server(request):
    """The address of a server, and the messages that its handlers have been given."""
    handled = []

    def logged(message):
        handled.append(message)
        return message

    methods = {
        "Unary": grpc.unary_unary_rpc_method_handler(lambda message, _: logged(message)),
        "Join": grpc.stream_unary_rpc_method_handler(lambda each, _: b"\n".join(map(logged, each))),
        "Split": grpc.unary_stream_rpc_method_handler(
            lambda text, _: iter(logged(text).split(b"\n"))
        ),
        "Chat": grpc.stream_stream_rpc_method_handler(lambda each, _: map(logged, each)),
    }
    with ThreadPoolExecutor(4) as threads:
        echo = grpc.method_handlers_generic_handler("test.Echo", methods)
        server = grpc.server(threads, [echo], compression=request.param)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        yield f"127.0.0.1:{port}", handled
        server.stop(None).wait()


@pytest.fixture
def our_server(start, rust):
    host, port = start(rust["grpc_peer"], MODEL).address()
    return f"{host}:{port}"


@pytest.fixture
def program(start, rust):
    return start(rust["grpc_peer"], MODEL, "call")


@pytest.fixture
def our_client(program):
    """Makes a round of calls, and returns the messages so far that went and came in our codings."""
    return lambda *words: tuple(map(int, program.ask(" ".join(words).encode()).split()))


@pytest.mark.parametrize("coding", CODINGS)
def test_grpcio_calls_our_server(our_server, coding):
    direct = [("grpc.enable_http_proxy", 0)]
    with grpc.insecure_channel(our_server, direct, coding) as channel:
        unary, joined = channel.unary_unary("/test.Echo/Unary"), b"\n".join(LINES)
        reply, call = unary.with_call(LINES[0], timeout=60)
        assert (reply, dict(call.initial_metadata())["x-from"]) == (LINES[0], "echo")
        assert channel.stream_unary("/test.Echo/Join")(iter(LINES)) == joined
        assert list(channel.unary_stream("/test.Echo/Split")(joined)) == LINES
        assert list(channel.stream_stream("/test.Echo/Chat")(iter(LINES))) == LINES
        with pytest.raises(grpc.RpcError) as failure:
            unary(b"fail")
        assert failure.value.code() == grpc.StatusCode.ABORTED


def test_our_client_calls_grpcio(our_client, grpcio_server):
    address, handled = grpcio_server
    assert our_client(address, "Unary") == (0, 0)
    assert len(handled) == MESSAGES_IN_A_ROUND


@pytest.mark.parametrize("method", ["Unary", "Join", "Split", "Chat"])
def test_grpcio_takes_our_servers_place(our_client, our_server, grpcio_server, method):
    """The first call to it is compressed, and it refuses that in a way of its own."""
    address, handled = grpcio_server
    sent, received = our_client(our_server, "Unary")
    assert (sent, received) == (MESSAGES_IN_A_ROUND - 1, MESSAGES_IN_A_ROUND)
    assert our_client(address, method)[1] == received
    assert len(handled) == MESSAGES_IN_A_ROUND


class Raw(CodecBase):
    __content_subtype__ = "proto"

    def encode(self, message, _):
        return message

    def decode(self, data, _):
        return data


class GrpclibEcho:
    def __init__(self):
        self.handled = []

    def __mapping__(self):
        def handler(reply):
            async def handle(stream):
                messages = []
                async for message in stream:
                    messages.append(message)
                    self.handled.append(message)
                for message in reply(messages):
                    await stream.send_message(message)

            return Handler(handle, Cardinality.STREAM_STREAM, bytes, bytes)

        return {
            "/test.Echo/Unary": handler(list),
            "/test.Echo/Join": handler(lambda lines: [b"\n".join(lines)]),
            "/test.Echo/Split": handler(lambda texts: texts[0].split(b"\n")),
            "/test.Echo/Chat": handler(list),
        }


class GrpclibServer(grpclib.server.Server):
    """grpclib's own leaves its connections open when it closes."""

    protocols = ()

    def _protocol_factory(self):
        self.protocols += (super()._protocol_factory(),)
        return self.protocols[-1]

    def close(self):
        super().close()
        for protocol in self.protocols:
            protocol.connection.close()


@pytest.fixture
async def grpclib_server():
    """The address of a server, and the messages that its handlers have been given."""
    echo, listener = GrpclibEcho(), socket.create_server(("127.0.0.1", 0))
    server = GrpclibServer([echo], codec=Raw())
    await server.start(sock=listener)
    yield f"127.0.0.1:{listener.getsockname()[1]}", echo.handled
    server.close()
    await server.wait_closed()


async def test_grpclib_calls_our_server(our_server):
    host, port = our_server.split(":")
    async with grpclib.client.Channel(host, int(port), codec=Raw()) as channel:
        chat = grpclib.client.StreamStreamMethod(channel, "/test.Echo/Chat", bytes, bytes)
        assert await chat(LINES) == LINES


@pytest.mark.parametrize("task", ["Unary", "pay"])
async def test_our_client_calls_grpclib(our_client, program, grpclib_server, task):
    address, handled = grpclib_server
    calling = asyncio.create_task(asyncio.to_thread(our_client, address, task))
    if task == "pay":
        await until(lambda: handled or calling.done())
        program.tell(b"")
    assert await calling == (0, 0)
    assert len(handled) == (2 if task == "pay" else MESSAGES_IN_A_ROUND)


async def test_one_call_fails_when_grpclib_takes_our_servers_place(
    our_client, our_server, grpclib_server
):
    """It answers a compressed message with UNKNOWN, and lists no codings."""
    address, handled = grpclib_server
    our_client(our_server, "Unary")
    assert await asyncio.to_thread(our_client, address, "try") == (1,)
    assert len(handled) == 99
