"""moto's S3 server over HTTP, behind a gate that counts bytes and can fail."""

import logging
import threading
import uuid

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server


class ObjectStore:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._gate, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}"
        self.fault = None  # a function from the request to (status, code, message), or to None to let it pass
        self.fetched = []  # (path, bytes) of every object read

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def new_bucket(self):
        self.fault, name = None, f"bucket-{uuid.uuid4().hex[:8]}"
        boto3.client("s3", endpoint_url=self.endpoint).create_bucket(Bucket=name)
        self.bucket = f"s3://{name}"
        self.fetched.clear()

    def _gate(self, request, respond):
        if self.fault and (fault := self.fault(request)):
            status, code, message = fault
            respond(f"{status} Error", [("Content-Type", "application/xml")])
            return [
                b""
                if request["REQUEST_METHOD"] == "HEAD"
                else f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()
            ]
        body = b"".join(self._moto(request, respond))
        if request["REQUEST_METHOD"] == "GET" and not request["QUERY_STRING"]:
            self.fetched.append((request["PATH_INFO"], len(body)))
        return [body]
