"""The estimator, against scikit-learn's own."""

import pickle
import warnings
from itertools import product

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.isotonic import IsotonicRegression as Theirs
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks, get_tags

import mesoc_numba as mn
from mesoc_numba.sklearn import IsotonicRegression

ATTRIBUTES = "X_min_", "X_max_", "X_thresholds_", "y_thresholds_", "increasing_"


def test_the_parameters_and_tags_are_theirs():
    more = {"quantile": None, "centered": False}
    assert IsotonicRegression().get_params() == Theirs().get_params() | more
    assert get_tags(IsotonicRegression()) == get_tags(Theirs())
    assert str(IsotonicRegression().get_metadata_routing()) == str(Theirs().get_metadata_routing())


@pytest.mark.parametrize("increasing", [True, False, "auto"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i8"])
def test_the_fit_is_theirs(rng, increasing, dtype):
    x, new = rng.integers(0, 40, 200).astype(dtype), rng.uniform(-5, 45, (90, 1))
    y = (x if increasing is True else -x) / 10 + rng.normal(size=200)
    for weights, outside in product([None, rng.uniform(-0.5, 2, 200)], ["nan", "clip"]):
        options = {"increasing": increasing, "out_of_bounds": outside, "y_min": -3, "y_max": 3}
        ours, theirs = (kind(**options).fit(x, y, weights) for kind in (IsotonicRegression, Theirs))
        pairs = [(getattr(ours, name), getattr(theirs, name)) for name in ATTRIBUTES]
        pairs += [
            (ours.predict(new), theirs.predict(new)),
            (ours.transform(x), theirs.transform(x)),
        ]
        for got, want in pairs:
            assert_allclose(got, want, atol=1e-5 if dtype == "f4" else 1e-12)
            assert (np.shape(got), np.asarray(got).dtype) == (
                np.shape(want),
                np.asarray(want).dtype,
            )
        assert_allclose(ours.f_(new), theirs.f_(new), atol=1e-5)


@pytest.mark.parametrize("kind", [IsotonicRegression, Theirs])
def test_edges_and_errors_are_theirs(kind):
    assert kind(out_of_bounds="raise").fit([1, 1], [2, 4]).predict([0, 5]).tolist() == [3, 3]
    model = kind(out_of_bounds="raise").fit([1, 2], [2, 4])
    with pytest.raises(ValueError, match=r"\(3.0\) in x_new is above the interpolation range"):
        model.predict([2, 3])
    with pytest.warns(UserWarning, match="spans zero"):
        kind(increasing="auto").fit(range(5), [1, 0, 2, 0, 1.5])
    for call in [
        lambda: model.predict([np.nan]),
        lambda: model.predict([[1, 2]]),
        lambda: model.fit([[1, 2], [3, 4]], [1, 2]),
        lambda: model.fit([1, 2], [1, np.inf]),
        lambda: model.fit([1, 2], [1]),
        lambda: model.fit([1, 2], [1, 2], [0, 0]),
        lambda: kind(out_of_bounds="wrap").fit([1, 2], [1, 2]),
        lambda: kind(increasing="up").fit([1, 2], [1, 2]),
    ]:
        with pytest.raises(ValueError, match=r"X|T|y|weight|samples|out_of_bounds|increasing|NaN"):
            call()
    with pytest.raises(NotFittedError):
        kind().get_feature_names_out()


def test_quantiles_and_centred_curves(rng):
    x, y = rng.uniform(size=(2, 50))
    model = IsotonicRegression(quantile=0.8, centered=True).fit(x, x + y)
    curve = mn.isotonic_curves(x + y, x=x, quantile=0.8, centered=True)
    assert_array_equal(model.predict(x), curve(x))
    assert (model.X_min_, model.X_max_) == (x.min(), x.max())
    assert model.curve_.to_dict() == curve.to_dict()
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        IsotonicRegression(quantile=1).fit(x, y)


def test_pipelines_clone_and_joblib(rng, tmp_path):
    frame = pd.DataFrame({"score": rng.normal(size=90)})
    y, model = frame.score + rng.normal(size=90), IsotonicRegression(out_of_bounds="clip")
    pipeline = make_pipeline(StandardScaler(), model).set_output(transform="pandas")
    want = Theirs().fit_transform(frame, y)
    assert_allclose(clone(pipeline).fit_transform(frame, y).isotonicregression0, want)
    search = GridSearchCV(pipeline, {"isotonicregression__increasing": [False, True]}).fit(frame, y)
    joblib.dump(search, tmp_path / "model")
    predicted = joblib.load(tmp_path / "model", mmap_mode="r").predict(frame)
    assert type(predicted) is np.ndarray
    assert_allclose(predicted, want)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(model.set_fit_request(sample_weight=True))
        routed.fit(frame, y, sample_weight=frame.score > 0)
    assert model.X_min_ > 0


def test_it_passes_the_checks_that_theirs_does():
    """scikit-learn skips most checks for one feature, so the tags that make it skip are changed."""

    def passed(kind):
        class Checked(kind):
            def __sklearn_tags__(self):
                tags = super().__sklearn_tags__()
                tags.input_tags.two_d_array = True
                return tags

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = [
                *estimator_checks.check_estimator(kind(), on_fail=None),
                *estimator_checks.check_estimator(Checked(), on_fail=None),
            ]
        return {x["check_name"] for x in results if x["status"] == "passed"}

    theirs = passed(Theirs)
    assert len(theirs) > 10
    assert theirs - passed(IsotonicRegression) == set()


@pytest.mark.parametrize("outside", ["nan", "clip"])
@pytest.mark.parametrize("source", [IsotonicRegression, Theirs])
def test_a_model_is_restored_from_its_attributes(source, outside, rng):
    x, new = rng.uniform(size=50), np.linspace(-0.5, 1.5, 21)
    fitted = source(increasing=False, out_of_bounds=outside).fit(x, rng.uniform(size=50) - x)
    want, knots = fitted.predict(new), (fitted.X_thresholds_, fitted.y_thresholds_)
    model = IsotonicRegression(out_of_bounds=outside)
    model.X_thresholds_, model.y_thresholds_ = knots
    assert_allclose(model.predict(new), want)
    model.X_min_, model.X_max_ = fitted.X_min_, fitted.X_max_
    model.f_ = lambda x: 1 + np.interp(x, *knots, left=np.nan, right=np.nan)
    assert_allclose(model.predict(new), 1 + want)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(new), want)
    assert model.fit([0, 1], [5, 7]).predict([0.5]) == 6
    assert not hasattr(IsotonicRegression(), "f_")
