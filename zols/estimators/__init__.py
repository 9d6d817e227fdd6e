"""Linear models for scikit-learn, with any penalty, and with bounds and constraints."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "zols.estimators needs scikit-learn 1.6 or later, which the extra 'sklearn' installs: "
        "pip install 'scikit-learn>=1.6'"
    ) from error

from zols.estimators._classifiers import Classifier, ClassifierCV
from zols.estimators._regressors import Regressor, RegressorCV

__all__ = ["Classifier", "ClassifierCV", "Regressor", "RegressorCV"]
