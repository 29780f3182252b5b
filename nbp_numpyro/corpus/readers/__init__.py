"""Recognising what the user has, and reading it into a `Content`."""

from ._covariates import read_covariates
from ._dictionaries import read_seed_words, seeds_of_lines
from ._memory import read_object
from ._names import distinct, is_id_name
from ._paths import read_path
from ._request import Content, Request
from ._weights import read_weights
