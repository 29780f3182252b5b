"""Recognising what the user has, and reading it into a `Content`."""

from ._covariates import read_covariates
from ._memory import read_object
from ._names import distinct, is_id_name
from ._paths import read_path
from ._request import Content, Request
