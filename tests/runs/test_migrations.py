"""What a user's own model saved under format version 1."""

import shutil
import warnings

import numpy as np
import pytest

import nbp_numpyro as nbp

from .saved.variant import CHECKPOINT, fit

pytestmark = pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")


def test_axes_that_were_guessed_are_named():
    with pytest.warns(UserWarning, match="last axis of w, beta for topics because of its length"):
        assert nbp.load(CHECKPOINT).to_arviz().posterior["w"].dims[-1] == "topic"


def test_the_checkpoint_resumes_and_its_axes_are_proved(tmp_path):
    before = nbp.load(CHECKPOINT)._record.sites
    resumed = fit(shutil.copy(CHECKPOINT, tmp_path), num_samples=9)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        posterior = resumed.to_arviz().posterior
    assert posterior["beta"].dims[-1] == "topic" and posterior["w"].shape == (2, 9, 3)
    np.testing.assert_array_equal(posterior["w"][:, :6], before["w"])
