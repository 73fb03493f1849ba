"""Fit the German Breast Cancer Study Group 2 trial, and predict for a few of its patients."""

from maxstat_forest import Forest
from maxstat_forest.datasets import load_gbsg2

X, y = load_gbsg2()
forest = Forest(random_state=0, oob_score=True).fit(X, y)
print(f"GBSG2: {len(y)} patients, {y['event'].sum()} events, alpha {forest.alpha_}")
print(f"out-of-bag C:                      {forest.oob_score_:.3f}")
print(f"out-of-bag integrated Brier score: {forest.oob_brier_score_:.3f}")

print("\nrecurrence-free survival\npatient  1 year  3 years  5 years")
for patient, curve in enumerate(forest.predict_survival(X[:5], times=[365, 1095, 1825])):
    print(f"{patient:7}  {curve[0]:6.2f}  {curve[1]:7.2f}  {curve[2]:7.2f}")
