"""A running `distfuse serve`, and asking it."""

import contextlib
import re

import requests

from tests.support.commands import launch, wait_for


class Served:
    def __init__(self, *arguments, **options):
        self.process = launch("serve", "--port=0", *arguments, **options)
        self.log = ""
        while not (found := re.search(r"http://127\.0\.0\.1:\d+", self.log)):
            line = self.process.stderr.readline()
            assert line, self.log
            self.log += line
        self.address = found[0]

    def get(self, path, **headers):
        return requests.get(self.address + path, headers=headers, timeout=20)

    def wait_for(self, path, condition, **headers):
        def met():
            content = self.get(path, **headers).json()
            return condition(content) and content

        return wait_for(met, self.process)

    def stop(self):
        self.process.terminate()
        output, log = self.process.communicate(timeout=20)
        self.log += log
        assert self.process.returncode == 0, self.log
        return output


@contextlib.contextmanager
def served(*arguments, **options):
    service = Served(*arguments, **options)
    try:
        yield service
    finally:
        if service.process.poll() is None:
            service.stop()
