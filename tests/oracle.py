"""EPANET on its own, called without any of wqopt's code, as the source of expected values."""

import tempfile
from contextlib import chdir, contextmanager

import numpy as np
import pandas as pd
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN


@contextmanager
def opened(path):
    with tempfile.TemporaryDirectory() as folder:
        api = EpanetAPI(use_project=True, ignore_error_codes=[1, 2, 3, 4, 5, 6, 240])
        api.createproject()
        api.open(str(path), f"{folder}/report", "")
        try:
            yield api
        finally:
            api.deleteproject()


def epanet(path, hours, doses=None, kind=EN.EN_FLOWPACED):
    """Concentrations and demands by minute and node. `doses` is a table by time and node."""
    with opened(path) as api:
        api.settimeparam(EN.EN_DURATION, round(hours * 3600))
        api.setoption(EN.EN_TOLERANCE, 1e-4)
        nodes = range(1, api.getcount(EN.EN_NODECOUNT) + 1)
        is_junction = np.array([api.getnodetype(i) == EN.EN_JUNCTION for i in nodes])
        api.openH(), api.initH(0), api.openQ(), api.initQ(0)
        now, quality, demand = 0, {}, {}
        while now < hours * 3600:
            api.runH(), api.runQ()
            drawn = np.maximum(api.getnodevalues(EN.EN_DEMAND), 0) * is_junction
            end = now + api.nextH()
            assert end > now
            while now < end:
                for name, dose in doses.loc[now].items() if doses is not None and now in doses.index else ():
                    api.setnodevalue(api.getnodeindex(name), EN.EN_SOURCETYPE, kind)
                    api.setnodevalue(api.getnodeindex(name), EN.EN_SOURCEQUAL, dose)
                step = min(60 - now % 60, end - now)
                api.settimeparam(EN.EN_QUALSTEP, step)
                api.stepQ()
                now += step
                if now % 60 == 0:
                    quality[now], demand[now] = api.getnodevalues(EN.EN_QUALITY), drawn
        names = [api.getnodeid(i) for i in nodes]
    return tuple(pd.DataFrame.from_dict(table, "index", columns=names) for table in (quality, demand))


def error_percent(model, truth):
    shared = model.index.intersection(truth.index)
    assert len(shared) > 5
    return (
        100 * (model.loc[shared, truth.columns] - truth.loc[shared]).abs().sum().sum() / truth.loc[shared].sum().sum()
    )


def in_band_percent(quality, demand, after_s=0):
    counted = quality.index > after_s
    return 100 * (demand * ((quality >= 0.2) & (quality <= 4)))[counted].sum().sum() / demand[counted].sum().sum()


def hydraulics(path, hours):
    """Flows in the file's unit, by the start of each period and by link."""
    with opened(path) as api:
        api.settimeparam(EN.EN_DURATION, round(hours * 3600))
        names, flows = [api.getlinkid(k + 1) for k in range(api.getcount(EN.EN_LINKCOUNT))], {}
        api.openH(), api.initH(0)
        while not flows or api.nextH():
            time_s = api.runH()
            flows[time_s] = api.getlinkvalues(EN.EN_FLOW)
    return pd.DataFrame.from_dict(flows, "index", columns=names)


def ordinary_run(path, hours):
    """Concentrations by hydraulic time and node, as the desktop program would get them: hydraulics, then quality."""
    with opened(path) as api, tempfile.TemporaryDirectory() as folder, chdir(folder):
        api.settimeparam(EN.EN_DURATION, round(hours * 3600))
        api.settimeparam(EN.EN_QUALSTEP, 60)
        api.setoption(EN.EN_TOLERANCE, 1e-4)
        names, quality = [api.getnodeid(i + 1) for i in range(api.getcount(EN.EN_NODECOUNT))], {}
        api.solveH(), api.openQ(), api.initQ(0)
        while not quality or api.nextQ():
            time_s = api.runQ()
            quality[time_s] = api.getnodevalues(EN.EN_QUALITY)
    return pd.DataFrame.from_dict(quality, "index", columns=names)
