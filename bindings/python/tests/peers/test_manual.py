"""Every snippet in the manual runs, in order, with servers of the test's own."""

import re
import subprocess
import sys

from support import CRATE


def test_the_snippets_run(nats_port, mqtt_port, redis_port, reserve_port, tmp_path):
    ports = {"4222": nats_port, "1883": mqtt_port, "6379": redis_port}
    ports |= {"9000": reserve_port(), "8765": reserve_port()}
    pages = [CRATE / "docs/python.md", CRATE / "bindings/python/README.md"]
    printed = []
    for snippet in re.findall(r"```python\n(.*?)```", "".join(map(read, pages)), re.DOTALL):
        code = re.sub("|".join(ports), lambda port: str(ports[port[0]]), snippet)
        done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        assert b"Traceback" not in done.stderr
        printed.append(done.stdout.decode().strip())
    assert re.fullmatch(r"33 bytes became \d\d?", printed.pop())
    assert printed == [
        """b'{"sensor":"boiler-0","celsius":0}'""",
        """b'{"celsius":71}'""",
        """b'{"celsius":71}'""",
        "{'sensor': 'boiler-3', 'celsius': 71}",
        "b'hello'",
        "hello True",
    ]


def read(page):
    return page.read_text(encoding="utf-8")
