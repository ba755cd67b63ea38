"""What a refusal says, and what it tells the user to type."""

import json
import re

import pytest

from sweep import InputError, read_volume


def hints(text):
    """The first value that is offered for each key."""
    return {key: json.loads(value) for key, value in reversed(re.findall(r"`(\w+) = ([^`]+)`", text))}


def refusal(path, **keys):
    with pytest.raises(InputError) as caught:
        read_volume(path, **keys)
    return str(caught.value)
