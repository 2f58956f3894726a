"""Headless Chromium on a local file, driven through its own ChromeDriver on the loopback address."""

import base64
import contextlib
import json
import os
import re
import subprocess
import urllib.request

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--window-size=1120,1400"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Browser:
    def __init__(self, address):
        self.address = address

    def call(self, path, body=None, method="POST"):
        data = json.dumps(body or {}).encode() if method == "POST" else None
        with _DIRECT.open(urllib.request.Request(self.address + path, data, method=method), timeout=600) as reply:
            return json.load(reply)["value"]

    def open(self, path):
        """Load a report and wait until its player has drawn."""
        self.call("/url", {"url": path.as_uri()})
        self._find("#panes[data-ready]")

    def run(self, script, *arguments):
        return self.call("/execute/sync", {"script": script, "args": arguments})

    def click(self, selector):
        self.call(f"/element/{self._find(selector)}/click")

    def text(self, selector):
        return self.call(f"/element/{self._find(selector)}/text", method="GET")

    def errors(self):
        return [entry["message"] for entry in self.call("/se/log", {"type": "browser"}) if entry["level"] == "SEVERE"]

    def pdf(self):
        return base64.b64decode(self.call("/print", {"page": {"width": 21.0, "height": 29.7}}))

    def _find(self, selector):
        return next(iter(self.call("/element", {"using": "css selector", "value": selector}).values()))


@contextlib.contextmanager
def browser(chromium, chromedriver, profile):
    with subprocess.Popen([chromedriver, "--port=0"], stdout=subprocess.PIPE, encoding="utf-8") as driver:
        try:
            port = next(found[1] for line in driver.stdout if (found := re.search(r"successfully on port (\d+)", line)))
            session = Browser(f"http://127.0.0.1:{port}/session")
            wanted = {
                "goog:chromeOptions": {"binary": chromium, "args": [*FLAGS, f"--user-data-dir={profile}"]},
                "goog:loggingPrefs": {"browser": "ALL"},
                "timeouts": {"implicit": 60_000},
            }
            session.address += "/" + session.call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
            try:
                yield session
            finally:
                session.call("", method="DELETE")
        finally:
            driver.terminate()
