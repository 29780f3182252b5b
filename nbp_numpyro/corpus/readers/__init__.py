"""Recognising what the user has, and reading it into a `Content`."""

from ._files import read_path
from ._memory import read_object
from ._names import distinct
from ._request import Content, Request
