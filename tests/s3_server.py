"""A moto server on loopback. Its dummy keys keep clients from looking for real ones."""

import os
from contextlib import contextmanager
from unittest import mock

from moto.server import ThreadedMotoServer

SECRET, KEY_ID = "dummy-secret-4f1c9a", "dummy-key-id-77b2"


@contextmanager
def s3_environment(port):
    variables = {
        "AWS_ACCESS_KEY_ID": KEY_ID,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    others = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("AWS_") and not name.lower().endswith("_proxy")
    }
    with mock.patch.dict(os.environ, others | variables, clear=True):
        yield


@contextmanager
def s3_bucket(name):
    """The URL of an empty bucket, with the environment set to reach it."""
    import boto3

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        with s3_environment(server.get_host_and_port()[1]):
            client = boto3.Session().client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
            client.create_bucket(Bucket=name)
            yield f"s3://{name}"
    finally:
        server.stop()
