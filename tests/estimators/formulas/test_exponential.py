import numpy as np

from scaledflow.estimators.formulas.exponential import exponentiate


def test_it_is_numpy_s_to_the_last_bits_from_underflow_to_overflow():
    random = np.random.default_rng(1)
    given = np.concatenate([random.uniform(-760, 720, 20_000), random.normal(size=20_000), [1e-300, -1e300, 1e300]])
    exponentiate(found := given.copy())
    with np.errstate(over="ignore"):
        np.testing.assert_array_max_ulp(found, np.exp(given), 2)


def test_zero_the_infinities_and_no_value():
    exponentiate(found := np.array([0.0, -np.inf, np.inf, np.nan]))
    np.testing.assert_array_equal(found, [1.0, 0.0, np.inf, np.nan])
