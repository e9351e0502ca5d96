import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def frame():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {
            "x": rng.uniform(-2, 3, 250),
            "z": rng.normal(size=250),
            "idle": rng.normal(size=250),
            "pair": rng.choice(["no", "yes"], 250),
            "region": rng.choice(list("abcd"), 250),
        }
    )
    return data.assign(y=40 * (data["z"] + rng.normal(size=250)))
