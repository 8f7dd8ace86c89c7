"""Batched work for `test_devices`, which runs it in new processes. Prints one line of JSON."""

import contextlib
import json
import sys
import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd

import degjax as dj
from degjax.numerics import batching


def fitted():
    data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
    return dj.fit(dj.Wiener(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)


def refits(fit):
    test = dj.ConstantStress([323, 383], units=6, interval=1, readings=10)
    check = dj.evaluate(fit, test, dj.DOptimal()).check(600, seed=2, progress=False)
    slope = fit.estimate("drift:kelvin", interval="bootstrap", replicates=1500, seed=1)
    return {"bootstrap": [slope.std_error, slope.lower, slope.upper], "check": check["rmse"].tolist()}


def planned(fit):
    criterion, cost = dj.Quantile(0.1, threshold=50), dj.Cost(30, 2, 40)
    plan = dj.plan(
        fit, dj.ConstantStress(levels=2, time_step=1), criterion, cost=cost, budget=2000, trial=False
    )
    return {"plan": [plan.std_error, plan.cost, plan.relaxed.attrs["std_error"]]}


def everything(fit):
    fleet = pd.DataFrame({"unit": range(200), "month": 3.0, "intensity": np.linspace(60, 95, 200)})
    posterior = dj.sample(fit.model, fit.data, draws=50, seed=3, progress=False)
    return {
        **refits(fit),
        **planned(fit),
        "fleet": fit.remaining_life(fleet, 50).reliability(10)["value"].tolist(),
        "chains": posterior.draws["drift"].tolist(),
    }


def watched(job):
    """The result of `job`; the programs that it ran, with their arguments; and the devices they ran on."""
    programs, used, plain = {}, set(), batching._program

    def program(*key):
        def run(*arguments):
            programs[key], result = (plain(*key), arguments), plain(*key)(*arguments)
            used.update(device.id for leaf in jax.tree.leaves(result) for device in leaf.devices())
            return result

        return run

    with mock.patch.object(batching, "_program", program):
        return job(), [*programs.values()], sorted(used)


def on_devices():
    """The job on all three devices, on the one that the user chose, and on a mesh of two."""
    devices, found = jax.devices(), {}
    mesh = jax.make_mesh((2,), ("mine",), (jax.sharding.AxisType.Explicit,), devices=devices[1:])
    for name, place, job in [
        ("all", contextlib.nullcontext, lambda: everything(fitted())),
        ("default", lambda: jax.default_device(devices[1]), lambda: refits(fitted())),
        ("mesh", lambda: jax.set_mesh(mesh), lambda: refits(fitted()) | planned(fitted())),
    ]:
        with place():
            result, _, used = watched(job)
        found[name] = result | {"devices": used}
    return found


def lowered_for_cuda():
    """Do the whole job, then export every program it compiled. Returns their names."""
    result, programs, _ = watched(lambda: everything(fitted()))
    varied, test = dj.Gamma(unit_variation=True, time="power"), dj.ConstantStress(None, 4, 1, 5)
    data, params = fitted().data, {"shape": 2.0, "scale": 1.0, "time_power": 1.1, "unit_cv": 0.2}
    programs += [
        (jax.jit(jax.grad(varied.log_likelihood)), (params, data)),
        (jax.jit(lambda key: varied.simulate(params, test, key)), (jax.random.key(0),)),
    ]
    names = []
    with jax.enable_x64(True):
        for compiled, arguments in programs:
            text = compiled.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
            assert "callback" not in text
            names.append(compiled.__name__)
    return result | {"exported": names}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "process":
        address = f"127.0.0.1:{sys.argv[2]}"
        jax.distributed.initialize(
            address, 2, int(sys.argv[3]), coordinator_bind_address=address, initialization_timeout=120
        )
        answer = refits(fitted()) | {"processes": jax.process_count()}
    elif sys.argv[1] == "devices":
        jax.config.update("jax_num_cpu_devices", 3)
        answer = on_devices()
    else:
        answer = lowered_for_cuda()
    print(json.dumps(answer))
