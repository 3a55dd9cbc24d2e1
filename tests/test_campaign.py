import campaign
import pytest

import qtm


@pytest.mark.parametrize("start", range(0, 60, 10))
def test_a_slice_of_the_campaign_finds_no_fault(start):
    trials = [trial for number in range(start, start + 10) for trial in campaign.trials(2, number)]
    assert [trial for trial in trials if trial.status == "fault"] == []
    assert max(trial.excess for trial in trials) <= 1
    assert sum(trial.status == "ok" for trial in trials) > len(trials) / 2


def test_the_campaign_sees_an_error_that_is_understated():
    g = qtm.propagator(qtm.Chain(6, 0.5), [0], [1], 1)
    assert campaign.attempt("any", lambda: g, lambda: g.value + 1e-9, "").status == "fault"


def test_the_campaign_sees_a_crash_and_ends_a_hang(monkeypatch):
    def hang():
        while True:
            pass

    assert campaign.attempt("any", lambda: 1 / 0, None, "").status == "fault"
    monkeypatch.setattr(campaign, "HANG_SECONDS", 0.2)
    trial = campaign.attempt("any", hang, None, "")
    assert trial.status == "fault" and "Hang" in trial.report
