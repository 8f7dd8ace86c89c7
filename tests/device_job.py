"""Batched work for `test_devices`, which runs it in new processes. Prints one line of JSON."""

import json
import sys
import warnings

import jax
import numpy as np
import pandas as pd

import degjax as dj


def fitted():
    data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
    return dj.fit(dj.Wiener(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)


def refits(fit):
    test = dj.ConstantStress([323, 383], units=6, interval=1, readings=10)
    check = dj.evaluate(fit, test, dj.DOptimal()).check(600, seed=2, progress=False)
    slope = fit.estimate("drift:kelvin", interval="bootstrap", replicates=1500, seed=1)
    return {"bootstrap": [slope.std_error, slope.lower, slope.upper], "check": check["rmse"].tolist()}


def everything(fit):
    criterion, cost = dj.Quantile(0.1, threshold=50), dj.Cost(30, 2, 40)
    plan = dj.plan(fit, dj.ConstantStress(levels=2, time_step=1), criterion, cost=cost, budget=2000)
    fleet = pd.DataFrame({"unit": range(200), "month": 3.0, "intensity": np.linspace(60, 95, 200)})
    posterior = dj.sample(fit.model, fit.data, draws=50, seed=3, progress=False)
    return refits(fit) | {
        "plan": [plan.std_error, plan.cost],
        "fleet": fit.remaining_life(fleet, 50).reliability(10)["value"].tolist(),
        "chains": posterior.draws["drift"].tolist(),
    }


def lowered_for_cuda():
    """Do the whole job, then export every program it compiled. Returns their names."""
    programs, plain = {}, jax.jit

    def recording(*functions, **options):
        compiled = plain(*functions, **options)
        if "compiler_options" not in options:
            return compiled

        def run(*arguments):
            programs[compiled] = functions[0], options, arguments
            return compiled(*arguments)

        return run

    jax.jit = recording
    result = everything(fitted())
    varied = dj.Gamma(unit_variation=True, time="power")
    data, params = fitted().data, {"shape": 2.0, "scale": 1.0, "time_power": 1.1, "unit_cv": 0.2}
    programs[None] = (lambda params: jax.grad(varied.log_likelihood)(params, data)), {}, (params,)
    names = []
    with jax.enable_x64(True):
        for function, options, arguments in programs.values():
            bare = plain(function, static_argnums=options.get("static_argnums", ()))
            exported = jax.export.export(bare, platforms=["cuda"])(*arguments)
            assert exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()
            names.append(exported.fun_name)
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
        answer = everything(fitted()) | {"devices": jax.device_count()}
    else:
        answer = lowered_for_cuda()
    print(json.dumps(answer))
