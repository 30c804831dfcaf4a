"""Differences with their 95% intervals. Each value that goes in is one animal's."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

COLUMNS = ("test", "animals", "difference", "low_95", "high_95", "p")


def paired(changes: Sequence[float]) -> dict[str, Any]:
    """Return the mean of the animals' own changes, with the interval of a paired t-test."""
    found = {"test": "paired t", "animals": len(changes)}
    found["difference"] = round(float(np.mean(changes)), 4)
    if len(changes) < 2 or not np.ptp(changes) > 1e-9:
        return dict.fromkeys(COLUMNS) | found
    return found | _interval(scipy.stats.ttest_1samp, changes, 0.0)


def unpaired(values: Sequence[float], reference: Sequence[float]) -> dict[str, Any]:
    """Return the difference of two groups' means, with the interval of Welch's t-test."""
    found = {"test": "Welch's t", "animals": len(values) + len(reference)}
    found["difference"] = round(float(np.mean(values) - np.mean(reference)), 4)
    if min(len(values), len(reference)) < 2 or not np.ptp(values) + np.ptp(reference) > 1e-9:
        return dict.fromkeys(COLUMNS) | found
    return found | _interval(scipy.stats.ttest_ind, values, reference, equal_var=False)


def _interval(test: Any, *samples: Any, **options: Any) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):  # As when one group's values are all alike.
        result = test(*samples, **options)
        low, high = (round(float(end), 4) for end in result.confidence_interval(0.95))
    return {"low_95": low, "high_95": high, "p": float(f"{result.pvalue:.4g}")}
