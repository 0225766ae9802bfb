"""A study and its options for each kind of search, to be stopped, resumed and shared among workers."""

from benchmarks.systems import config, rts_year, shogan_chain, sparse_grid
from benchmarks.zonal import zonal_study
from histories import tiny_study


def rbts_with_reactances():
    study = config("rbts", flow_model="dc")
    for number, line in enumerate(study["network"]["lines"]):
        line["reactance"] = 0.1 + 0.1 * (number % 3)
    return study


def line_with_a_store():
    study = tiny_study(13) | {"flow_model": "dc"}
    study["network"]["lines"][0]["reactance"] = 0.1
    return study


RUNS = {
    "intervals": (config("rts79"), {"rtol": 1e-6, "critical": True}),
    "states": (config("rbts"), {"method": "states", "rtol": 1e-6}),
    "states-unmet": (config("yanagi"), {"method": "states", "order": "unmet"}),
    "modular": (shogan_chain(12), {"method": "modular"}),
    "sample": (config("rts79", load_scale=0.6), {"method": "sample", "rtol": 0.02}),
    "auto": (config("rts96", load_scale=0.7), {"rtol": 0.05}),
    "clashes": (sparse_grid(7), {"method": "groups", "rtol": 0.02, "critical": True}),
    "clashes-year": (
        sparse_grid(6) | {"load_profile": {"factors": rts_year()[:48]}},
        {"method": "groups", "rtol": 0.01},
    ),
    "zones": (zonal_study(3, "strong", 1, 1.1, 0.02, 400), {"guaranteed": True, "rtol": 0.02, "critical": True}),
    "zones-sample": (zonal_study(8, "strong", 1, 1.1, 0.01, 400), {"rtol": 0.02}),
    "firm-need": (config("rbts", analysis="firm_need", standard={"eud": 0.05}), {"rtol": 0.01}),
    "credit": (
        config(
            "rts79", analysis="capacity_credit", credit={"changes": [{"resize": {"id": "7-8", "outage_rate": 0.5}}]}
        ),
        {"method": "sample", "rtol": 0.2},
    ),
    "verdict": (config("rts79", standard={"lolp": 0.084647}), {"rtol": 0.01}),
    "critical-time": (config("doulliez-1971"), {}),
    "year": (config("rbts", load_profile=rts_year()[:300]), {"rtol": 1e-6}),
    "dc": (rbts_with_reactances(), {"rtol": 0.02, "guaranteed": True, "critical": True}),
    "dc-sample": (rbts_with_reactances(), {"rtol": 0.02, "method": "sample"}),
    "storage": (tiny_study(13), {"rtol": 0.02, "critical": True}),
    "dc-storage": (line_with_a_store(), {"rtol": 0.1}),
    "contingencies": (rbts_with_reactances() | {"analysis": "contingencies", "order": 3}, {}),
    "seasons": (tiny_study(7) | {"ignore_storage": True}, {"method": "sample", "rtol": 0.05}),
    "groups": (config("dependent"), {}),
}
