"""Finding a model by name or in a file, and the table that `nbp models` prints."""

import runpy
from collections.abc import Callable
from pathlib import Path

from . import _models

Model = Callable[..., object]

# For the topic counts n_jk: their law, variance-to-mean ratio and overdispersion level.
CATALOG = {
    "gamma_nb": ("NB(r_k, p_j)", "1/(1 - p_j)", "1/r_k"),
    "nb_hdp": ("NB(r_k, 0.5)", "2", "1/r_k"),
    "marked_gamma_nb": ("NB(r_k, p_k)", "1/(1 - p_k)", "1/r_k"),
    "nb_lda": ("NB(r_j, p_j)", "1/(1 - p_j)", "1/r_j"),
    "beta_nb": ("NB(r_j, p_k)", "1/(1 - p_k)", "1/r_j"),
    "beta_geometric": ("NB(1, p_k)", "1/(1 - p_k)", "1"),
    "marked_beta_nb": ("NB(r_k, p_k)", "1/(1 - p_k)", "1/r_k"),
    "nb_ftm": ("NB(r_k b_jk, 0.5)", "2", "b_jk/r_k"),
    "zero_inflated_nb": ("NB(r_k b_jk, p_j)", "1/(1 - p_j)", "b_jk/r_k"),
    "nb_process": ("Poisson(r_k)", "1/(1 - p)", "1/r_k"),
    "lda": ("beta-binomial", "(1 - 1/K)(alpha + N_j)/(alpha + 1)", "-"),
    "crf_hdp": ("beta-binomial", "(1 - w_k)(alpha + N_j)/(alpha + 1)", "-"),
}


def resolve_model(model: str | Model) -> Model:
    """The function that `model` stands for: itself, a zoo name, or `path/to/file.py:function`."""
    if callable(model):
        return model
    if isinstance(model, str) and model in CATALOG:
        return getattr(_models, model)
    file, _, name = str(model).rpartition(":")
    if not file.endswith(".py"):
        raise ValueError(
            f"There is no model {model!r}. Pass one of {', '.join(CATALOG)}, "
            "a function, or path/to/file.py:function."
        )
    if not Path(file).is_file():
        raise FileNotFoundError(f"The model file {file} does not exist. Check the path.")
    found = runpy.run_path(file, run_name=Path(file).stem)
    if not callable(found.get(name)):
        own = [key for key, f in found.items() if getattr(f, "__module__", "") == Path(file).stem]
        raise ValueError(f"{file} has no function {name!r}. It defines: {', '.join(own)}.")
    return found[name]


def model_name(model: str | Model) -> str:
    """A label for reports and saved fits."""
    if isinstance(model, str):
        return model.rpartition(":")[2]
    return getattr(getattr(model, "func", model), "__name__", type(model).__name__)
