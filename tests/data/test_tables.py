"""A law or a process, written as a table, loads as itself."""

import json

import pytest
import scipy.stats

import ldtools as ld
from ldtools.data.tables import table_of, toml_of

SPLICED = ld.Mixture([0.9, 0.1], [ld.Discrete([1e-7, 1 / 3], [0.25, 0.75]), ld.GeneralizedPareto(0.3, 2e20, 1)])
PROCESSES = [
    ld.PoissonProcess(0.1, batch=ld.Geometric(0.5)),
    ld.RenewalProcess(SPLICED),
    ld.RenewalProcess(ld.Layer(ld.Lomax(3, 2), 1)),
    ld.RenewalProcess(ld.Empirical([1, 3, 7], timestamps=True)),
    ld.MMPP([[-1, 1], [3, -3]], [2, 10]),
    ld.MAP([[-2, 1], [0, -3]], [[1, 0], [1, 2]]),
    ld.HawkesProcess(1, 0.5, ld.HyperExponential([0.5, 0.5], [1, 2])),
    ld.ClusterProcess(1, ld.Binomial(2, 0.1), ld.Exponential(1), cascade=True),
    ld.TimeVaryingProcess("a + sin(t)", {"a": 2}),
    ld.TimeVaryingProcess(times=[0, 1], rates=[1, 2], period=3),
]


@pytest.mark.parametrize("process", PROCESSES, ids=lambda process: process.key)
def test_a_table_loads_as_what_it_was_made_from(process, tmp_path):
    table = json.loads(json.dumps(table_of(process), allow_nan=False))
    path = tmp_path / "problem.toml"
    model = toml_of({"kind": "arrivals", "arrivals": table})
    path.write_text(f'model = {model}\nevent = {{ kind = "count", above = 5, time = 1 }}')
    assert ld.load(path).model.arrivals == process


def test_a_python_object_has_no_table():
    with pytest.raises(ld.InputError, match="cannot hold"):
        table_of(ld.Custom(scipy.stats.expon()))
