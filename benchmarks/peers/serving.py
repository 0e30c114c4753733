"""The far end of `outside.py`. It needs nothing but Python."""

import json
import sys
from importlib.metadata import version
from types import SimpleNamespace


def serve(*functions) -> None:
    by_name = {function.__name__: function for function in functions}
    print("answer", json.dumps(version(sys.argv[1])), flush=True)
    for line in sys.stdin:
        name, *arguments = json.loads(line, object_hook=lambda fields: SimpleNamespace(**fields))
        print("answer", json.dumps(by_name[name](*arguments)), flush=True)
