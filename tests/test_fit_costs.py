"""The script that refits the table of costs, on measurements that are made up."""

import shutil
import tomllib

import cost_meters
import fit_costs
import numpy as np
import pytest
from cost_meters import Cost, estimate
from cost_probes import NOT_MEASURED, PROBES, neel, probe

from qtm import Chain
from qtm.model.costs import COSTS, TABLE

TEXT = TABLE.read_text("utf-8")
NETWORK = dict(vars(COSTS.network))


def made_up(section, probes, factors):
    """The measurements of a machine whose constants differ by these factors."""
    table = vars(getattr(COSTS, section))
    with fit_costs.changed(section, {name: table[name] * factor for name, factor in factors.items()}):
        return [estimate(each) for each in probes]


def test_every_section_has_probes_or_a_reason():
    assert sorted([*PROBES, *NOT_MEASURED]) == sorted(tomllib.loads(TEXT))
    assert all(NOT_MEASURED.values())


@pytest.mark.parametrize("section", PROBES)
def test_each_probe_is_short_and_feels_its_section(section):
    probes = PROBES[section]()
    doubled = made_up(section, probes, dict.fromkeys(vars(getattr(COSTS, section)), 2))
    for each, before, after in zip(probes, made_up(section, probes, {}), doubled, strict=True):
        assert before != after and before.seconds < fit_costs.LONGEST_PROBE, each.label


@pytest.mark.parametrize(
    ("section", "factors"),
    [
        ("network", {"vertex_seconds": 3, "entry_seconds": 0.4, "entry_bytes": 2}),
        ("dense", {"entry_seconds": 0.2, "product_seconds": 4}),
    ],
)
def test_changed_constants_are_recovered(section, factors):
    probes, old = PROBES[section](), dict(vars(getattr(COSTS, section)))
    found = fit_costs.fit(section, probes, made_up(section, probes, factors))
    for name in old:
        assert found.constants[name] / old[name] == pytest.approx(factors.get(name, 1), rel=0.15), name
    assert vars(getattr(COSTS, section)) == old and not set(factors) & {*found.loose, *found.unseen}


def test_one_disturbed_measurement_does_not_decide():
    probes = PROBES["nodes"]()
    measured = made_up("nodes", probes, {})
    measured[0] = measured[0]._replace(seconds=100 * measured[0].seconds)
    assert fit_costs.fit("nodes", probes, measured).constants["cube_seconds"] < 1.2 * COSTS.nodes.cube_seconds


def test_what_the_probes_do_not_determine_is_named():
    smallest = PROBES["network"]()[:1]
    found = fit_costs.fit("network", smallest, [Cost(2 * estimate(smallest[0]).seconds, 0)])
    assert "entry_bytes" in found.unseen and found.constants["entry_bytes"] == NETWORK["entry_bytes"]
    assert {"call_seconds", "vertex_seconds"} & set(found.loose)


def test_the_rewritten_table_keeps_all_else():
    table = tomllib.loads(TEXT)
    assert fit_costs.rewritten(TEXT, table) == TEXT
    changes = {"network": {"call_seconds": 1.25e-7, "entry_bytes": 3e5}, "free": {"expm_products": 1234.0}}
    text = fit_costs.rewritten(TEXT, changes)
    assert tomllib.loads(text) == {name: section | changes.get(name, {}) for name, section in table.items()}
    assert sum(a != b for a, b in zip(TEXT.splitlines(), text.splitlines(), strict=True)) == 3
    assert fit_costs.rewritten("[a] # b\nc = 1.0 # d\n", {"a": {"c": 2}}) == "[a] # b\nc = 2.0 # d\n"


@pytest.mark.parametrize("flags", [[], ["--write"]])
def test_the_command_writes_only_when_asked(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(fit_costs, "TABLE", shutil.copy(TABLE, tmp_path / "costs.toml"))
    monkeypatch.setattr(fit_costs, "measure", lambda each: made_up("nodes", [each], {"cube_seconds": 2})[0])
    monkeypatch.setattr(fit_costs, "limit_threads", lambda count: None)
    old = COSTS.nodes.cube_seconds
    with fit_costs.changed("nodes", {}):
        fit_costs.main(["nodes", *flags])
    written = tomllib.loads(fit_costs.TABLE.read_text("utf-8"))["nodes"]["cube_seconds"]
    assert written == pytest.approx(2 * old if flags else old, rel=0.03)
    assert "time: median 0.50, worst 0.50 → median 0.99" in capsys.readouterr().out


def test_the_meter_sees_a_peak_that_is_gone_at_the_end():
    assert cost_meters.peak_bytes(probe(lambda: np.ones(5_000_000).sum())) == pytest.approx(4e7, rel=0.2)


def test_the_table_admits_the_longest_jobs_of_the_benchmarks():
    """The probes are short, so a fit can go astray where they do not reach."""
    ring, infinite = Chain(1000, 1), Chain(np.inf, 1)
    for job in (
        neel("transfer", ring, 2, rtol=1e-6),
        neel("mps", infinite, np.linspace(0, 4, 41), "rate", atol=1e-5),
        neel("exact", infinite, 2.5, "staggered", atol=1e-3),
        neel("exact", Chain(30, 1), 2),
    ):
        assert 3 < estimate(job).seconds < 600 and estimate(job).memory < 8e9, job.label
