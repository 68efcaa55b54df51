"""Real servers and Rust programs, on loopback ports of their own."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, closing

import pytest

from support import CRATE, eventually


class Program:
    """A process that takes and gives lines."""

    def __init__(self, *command, **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(list(map(str, command)), **pipes | options)

    def line(self):
        line = self.process.stdout.readline()
        assert line, f"{self.process.args} has ended"
        return line.removesuffix(b"\n")

    def tell(self, line):
        self.process.stdin.write(line + b"\n")
        self.process.stdin.flush()

    def ask(self, line):
        self.tell(line)
        return self.line()

    def address(self):
        """Return the host and port with which its first line ends."""
        host, port = self.line().decode().split()[-1].split("//")[-1].split(":")
        return host, int(port)

    def close(self):
        with self.process:
            self.process.kill()


@pytest.fixture
def start():
    """Starts programs, and kills them when the test ends."""
    with ExitStack() as running:
        yield lambda *command, **options: running.enter_context(
            closing(Program(*command, **options))
        )


@pytest.fixture(scope="session")
def rust():
    """The paths of the crate's programs, by name."""
    names = ("grpc_peer", "python_peer", "web_peer", "ws_echo", "ws_echo_client", "ws_feed")
    examples = [f"--example={name}" for name in names]
    build = ["cargo", "build", "--all-features", "--bin=tightwire", "--message-format=json"]
    report = map(json.loads, subprocess.check_output(build + examples, cwd=CRATE).splitlines())
    return {each["target"]["name"]: each["executable"] for each in report if each.get("executable")}


@pytest.fixture
def reserve_port():
    """Gives ports for servers that must be told one.

    Each stays bound without listening, so the system gives it to no other socket. Linux lets the
    server bind it too, since both sockets have `SO_REUSEADDR`.
    """
    with ExitStack() as reserved:

        def reserve():
            holder = reserved.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            return holder.getsockname()[1]

        yield reserve


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def broker(reserve_port, start, tmp_path_factory):
    """Starts a server with a file of settings in which `{port}` stands, and returns the port."""

    def run(program, flags, settings):
        port, folder = reserve_port(), tmp_path_factory.mktemp(program)
        (folder / "config").write_text(settings.format(port=port))
        found = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")
        assert found, f"these tests need {program}"
        silence = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        start(found, *flags, "config", cwd=folder, **silence)
        eventually(lambda: is_open(port))
        return port

    return run


@pytest.fixture
def nats_port(broker):
    return broker("nats-server", ["-js", "-sd", ".", "-c"], "listen: 127.0.0.1:{port}\n")


@pytest.fixture
def mqtt_port(broker):
    settings = "listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n"
    return broker("mosquitto", ["-c"], settings)


@pytest.fixture
def redis_port(broker):
    return broker("redis-server", [], 'bind 127.0.0.1\nport {port}\nsave ""\n')
