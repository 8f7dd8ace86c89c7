"""Files of earlier releases open, damaged ones do not, and a failed write changes nothing.

The files in saved/v1 stand for those on users' disks. They must never be written again.
"""

import errno
import json
import os
import re
import stat
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import degjax as dj
from degjax.results import envelope
from degjax.results.atomic import write_atomically

V1 = Path(__file__).parent / "saved" / "v1"
FIT = (V1 / "fit.json").read_text("ascii")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "result.json"

    def load_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dj.load(path)

    return load_content


def resealed(change, text=FIT):
    document = json.loads(text)
    change(document)
    return json.dumps(document | {"checksum": envelope.checksum(document)})


class TestVersion1:
    def test_fit(self):
        fit = dj.load(V1 / "fit.json")
        life = fit.lifetime(50).quantile(0.1, interval="profile")
        assert [life.value, life.lower, life.upper] == pytest.approx([18.0913, 13.148, 24.870], rel=1e-4)
        assert fit.std_errors["shape:kelvin"] == pytest.approx(0.2137, abs=5e-5)
        assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(fit.params, fit.data))

    def test_fit_to_failures(self):
        fit = dj.load(V1 / "failures.json")
        assert (fit.model.levels, fit.model.changes) == ((1200, 1400), (400,))
        assert fit.log_likelihood == pytest.approx(-209.4473, abs=1e-4)
        np.testing.assert_array_equal(fit.data.to_frame(), dj.datasets.reduction_cells().drop(columns="unit"))

    def test_plan(self):
        plan = dj.load(V1 / "plan.json")
        assert (plan.test.units, plan.test.interval, plan.test.readings, plan.cost) == ((6, 13), 7, 26, 2000)
        assert plan.std_error == pytest.approx(7342.68, rel=1e-5)

    def test_assumed_values(self):
        assumed = dj.load(V1 / "assumed.json")
        assert assumed.lifetime(0.5).quantile(0.1).value == pytest.approx(48757, rel=1e-4)

    def test_posterior(self):
        posterior = dj.load(V1 / "posterior.json")
        saved = json.loads((V1 / "posterior.json").read_text())
        assert posterior.params == pytest.approx(saved["params"], rel=1e-12)
        assert (posterior.method, posterior.chains, len(posterior.draws["shape"])) == ("nuts", 2, 400)
        assert posterior.params["shape"] == pytest.approx(0.6889, abs=0.04)
        assert "InverseGamma(concentration=11.19, rate=0.0645)" in repr(posterior.priors)
        assert posterior.data.value.tolist() == [1, 1.0523, 1.0874, 1.125]


@pytest.mark.parametrize(
    "content",
    [
        FIT.replace("\n", "\r\n"),
        FIT.encode("utf-8-sig"),
        FIT.encode("utf-16"),
        json.dumps(json.loads(FIT), sort_keys=True, indent="\t"),
        FIT.replace("298.0", "298").replace("383.0", "3.83e2"),
    ],
    ids=["crlf", "bom", "utf-16", "reformatted", "numbers"],
)
def test_a_file_that_says_the_same_loads(load, content):
    assert load(content).params == json.loads(FIT)["params"]


@given(st.integers(0, len(FIT.rstrip()) - 1))
def test_a_truncated_file_is_refused(load, size):
    with pytest.raises(dj.DataError, match=r"damaged: it is (cut short|empty)"):
        load(FIT[:size])


def test_no_changed_digit_goes_unnoticed(load):
    original, refused = json.loads(FIT), 0
    for found in re.finditer(r"\d", FIT):
        changed = FIT[: found.start()] + str(int(found[0]) % 9 + 1) + FIT[found.end() :]
        # The seventeenth digit of a float need not change it.
        if json.loads(changed) != original:
            with pytest.raises(dj.DataError, match=r"checksum|newer"):
                load(changed)
            refused += 1
    assert refused > 500


@given(st.integers(0, len(FIT) - 1), st.binary(min_size=1, max_size=3))
def test_any_damage_is_refused_or_harmless(load, at, junk):
    raw = FIT.encode()
    try:
        fit = load(raw[:at] + junk + raw[at + 1 :])
    except dj.DataError as error:
        assert "result.json" in str(error)
    else:
        assert fit.params == json.loads(FIT)["params"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format": "degjax", "version": 2, "all": "new"}', "version 2, which is newer.*Upgrade"),
        ('{"format": "degjax", "version": "1"}', "its version is '1'"),
        ('{"format": "degjax", "version": NaN}', "its version is nan"),
        ('{"name": "another program"}', "not a result saved by dj.save"),
        ("unit,time,value\n1,0,0\n", "use dj.read"),
        (b"\x80\x04\x95cos\nsystem\n.", "not a result saved by dj.save"),
        (FIT + FIT, "not valid JSON at line"),
        ('{"a":' + "[" * 100_000 + "]" * 100_000 + "}", "nested too deeply"),
        (resealed(lambda file: file.pop("covariance")), "lacks or does not know 'covariance'"),
        (resealed(lambda file: file["covariance"]["matrix"].pop()), "shape"),
        (resealed(lambda file: file["params"].update(scale=-1)), "'scale' must be"),
        (resealed(lambda file: file["data"]["table"][1]["values"].pop()), "69 rows in place of 70"),
        (resealed(lambda file: file.update(kind="forecast")), "no kind of result"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_the_error_names_the_fault(load, content, message):
    with pytest.raises(dj.DataError, match=message):
        load(content)


def test_a_name_in_the_file_is_not_imported(load, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("class Gamma: pass")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(dj.DataError, match="does not know"):
        load(resealed(lambda file: file["model"].update(process="named_in_a_file.Gamma")))
    assert "named_in_a_file" not in sys.modules


def test_a_plan_whose_precision_no_longer_holds_says_so(load):
    text = resealed(lambda file: file["plan"].update(std_error=7000), (V1 / "plan.json").read_text())
    with pytest.warns(dj.PlanWarning, match="saved with a standard error of 7000.*7342.7"):
        load(text)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        dj.load(tmp_path / "absent.json")
    with pytest.raises(dj.DataError, match="Cannot open"):
        dj.load(tmp_path)


class TestWriting:
    @pytest.mark.parametrize("step", ["fsync", "replace"])
    @pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
    def test_a_failure_leaves_the_old_file_and_nothing_else(self, tmp_path, monkeypatch, step, fault):
        def fail(*_):
            raise fault

        path = tmp_path / "fit.json"
        path.write_text(FIT)
        monkeypatch.setattr(os, step, fail)
        with pytest.raises(type(fault)):
            dj.save(dj.Gamma().assume({"shape": 1, "scale": 1}), path)
        assert path.read_text() == FIT
        assert list(tmp_path.iterdir()) == [path]

    def test_the_error_names_the_cause(self, tmp_path):
        with pytest.raises(dj.DegjaxError, match="there is no folder"):
            write_atomically(tmp_path / "absent" / "a", "")
        with pytest.raises(dj.DegjaxError, match="Cannot write"):
            write_atomically(tmp_path, "")

    @posix
    def test_a_link_and_permissions_are_kept(self, tmp_path):
        file, link = tmp_path / ("long" * 62), tmp_path / "link"
        file.write_text("old")
        file.chmod(0o640)
        link.symlink_to(file)
        write_atomically(link, "new µ")
        assert link.is_symlink()
        assert (file.read_text("utf-8"), stat.S_IMODE(file.stat().st_mode)) == ("new µ", 0o640)

    @posix
    def test_a_pipe_is_written_to_and_not_replaced(self, tmp_path):
        os.mkfifo(pipe := tmp_path / "pipe")
        writer = threading.Thread(target=write_atomically, args=(pipe, b"through"), daemon=True)
        writer.start()
        assert pipe.read_bytes() == b"through"
        writer.join()
        assert pipe.is_fifo()
