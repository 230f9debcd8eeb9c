"""Files of arrays: NumPy's, MATLAB's and HDF5."""

import io
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import gphamilton as gh
from tests.io.tables.test_labview import labview

t = np.arange(30) / 4
q = np.cos(t)


def cell(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def save_mat(path, tree):
    def plain(value):
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        return cell([plain(item) for item in value]) if isinstance(value, list) else value

    scipy.io.savemat(path, plain(tree), appendmat=False, do_compression=True)


def save_hdf5(path, tree):
    def add(group, name, value):
        if isinstance(value, list):
            value = {f"run{i}": item for i, item in enumerate(value, 1)}
        if not isinstance(value, dict):
            return group.create_dataset(name, data=value)
        own = group.create_group(name)
        return [add(own, *item) for item in value.items()]

    with h5py.File(path, "w") as file:
        [add(file, *item) for item in tree.items()]


def save_mat_73(path, tree):
    def add(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            [add(node, *item) for item in value.items()]
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            items = [[add(store, f"{len(store)}", item).ref] for item in value]
            node, kind = group.create_dataset(name, data=items, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        else:
            array = np.atleast_2d(value).T
            kind = "logical" if array.dtype == bool else "double"
            node = group.create_dataset(
                name, data=array.astype("u1" if array.dtype == bool else float)
            )
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        [add(file, *item) for item in tree.items()]
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_npz(path, tree):
    with open(path, "wb") as file:
        np.savez(file, **tree)


NESTED = [save_mat, save_mat_73, save_hdf5]
LAYOUTS = [*NESTED, "npz", "npy", "xlsx", "One", "No", "Multi", "labelled", "repeated", "wide"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("save", [*NESTED, save_npz])
def test_an_input_is_never_dropped(path, save):
    save(path, {"t": t, "q": q, "u": t[1:]})
    with pytest.raises(gh.DataError, match=r"(?=.*t has 30).*u has 29.*--columns u=_"):
        gh.read_table(path)
    (found,) = gh.read_table(path, columns="u=_")
    assert found.inputs is None and "u: has 29 entries" in found.notes[0]
    save(path, {"t": t, "q": q, "u": q > 0})
    assert_array_equal(gh.read_table(path)[0].inputs[:, 0], np.where(q > 0, 1, 0))


@pytest.mark.parametrize("save", [*NESTED, save_npz])
def test_settings_are_left_out_and_counted(path, save):
    save(path, {"sec": t, "angle": q, "lim": np.array([0.0, 1]), "fs": 4.0, "note": "a swing"})
    (found,) = gh.read_table(path, columns="t=sec,q=angle")
    assert_array_equal(found.positions[:, 0], q)
    assert "3 arrays left out" in found.notes[0] and "lim: has 2 entries" in found.notes[0]
    with pytest.raises(gh.DataError, match=r"fs in .* \(a single value\)"):
        gh.read_table(path, columns="t=sec,q=fs")


@pytest.mark.parametrize("save", NESTED)
def test_structs_and_runs(path, save):
    save(path, {"log": {"t": t, "arm": {"value": q}, "motor": {"value": -q}}})
    (found,) = gh.read_table(path, columns={"q": "log/arm/value", "u": "log.motor.value"})
    assert_array_equal(np.c_[found.positions, found.inputs], np.c_[q, -q])
    save(path, {"runs": [{"t": t, "q": q}, {"t": t[:9], "q": -q[:9]}]})
    first, second = gh.read_table(path)
    assert_array_equal(np.r_[first.positions[:, 0], second.positions[:, 0]], np.r_[q, -q[:9]])


@pytest.mark.parametrize("save", NESTED[:2])
def test_cell_arrays(path, save):
    for tree, columns in [
        ({"runs": [np.c_[t, q], np.c_[t, q][:9]]}, ["t", "q"]),
        ({"t": [t, t[:9]], "q": [q, q[:9]]}, None),
    ]:
        save(path, tree)
        first, second = gh.read_table(path, columns=columns)
        assert_array_equal(np.r_[first.positions[:, 0], second.positions[:, 0]], np.r_[q, q[:9]])
    save(path, {"log": [{"t": a, "q": b} for a, b in zip(t, q, strict=True)]})
    assert_array_equal(gh.read_table(path)[0].positions[:, 0], q)


@pytest.mark.parametrize("matrix", [np.c_[t, q], np.array([t, q])])
def test_a_matrix_needs_its_columns_named(path, matrix):
    for save in (*NESTED, save_npz, None):
        if save:
            save(path, {"data": matrix, "lim": np.array([0.0, 1])})
        else:
            np.save(stream := io.BytesIO(), matrix)
            path.write_bytes(stream.getvalue())
        with pytest.raises(gh.DataError, match=r"--columns t=\w+1,q=\w+2"):
            gh.read_table(path)
        for columns in (["t", "q"], {"t": 0, "q": 1}):
            assert_array_equal(gh.read_table(path, columns=columns)[0].positions[:, 0], q)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix_element(group, shape, name, content=b""):
    size = element(5, struct.pack("<ii", *shape)) if shape else b""
    return element(14, element(6, struct.pack("<II", group, 0)) + size + element(1, name) + content)


def test_a_matlab_string_is_left_out(path):
    save_mat(path, {"t": t, "q": q})
    handle = matrix_element(13, (1, 1), b"", element(6, bytes(4)))
    string = matrix_element(17, None, b"note", element(1, b"MCOS") + element(1, b"string") + handle)
    path.write_bytes(path.read_bytes() + string)
    (found,) = gh.read_table(path)
    assert len(found) == 30 and "note: a MATLAB object" in found.notes[0]


def test_the_shared_file_with_a_string(measured):
    assert gh.read_table(measured / "logs" / "with_string.mat")[0].positions is not None


def test_hdf5_units_and_packed_numbers(path):
    with h5py.File(path, "w") as file:
        file["t"], file["q"] = t[:3].astype(">f8"), np.array([10, -99, 30], "i2")
        file["q"].attrs.update(units="mm", scale_factor=0.5, add_offset=1.0, _FillValue=-99)
    (found,) = gh.read_table(path)
    assert_array_equal(found.positions[:, 0], [6, np.nan, 16])
    assert found.units == {"q": "mm"}


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_hdf5_reads_no_other_file(path, way):
    save_hdf5(other := str(path) + "2", {"q": q})
    with h5py.File(path, "w") as file:
        file["t"], file["far"] = t, h5py.ExternalLink(other, "/")
        if way == "storage":
            file.create_dataset("q", (30,), float, external=[(other, 0, 240)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((30,), float)
            layout[:] = h5py.VirtualSource(other, "q", (30,))
            file.create_virtual_dataset("q", layout)
        else:
            file["q"] = h5py.ExternalLink(other, "q") if way == "link" else h5py.SoftLink("/far/q")
    with pytest.raises(gh.DataError, match=r"no column q.*q: (a link|stored in another file)"):
        gh.read_table(path)


def test_a_pickled_array_is_not_opened(path):
    save_npz(path, {"t": t, "q": q, "settings": np.array({"a": 1})})
    assert "settings: pickled" in gh.read_table(path)[0].notes[0]


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_files_past_the_limits_are_refused_within_3_gb(tmp_path):
    top = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    nested = matrix_element(6, (1, 1), b"", element(9, bytes(8)))
    for level in range(3000):
        nested = matrix_element(1, (1, 1), b"deep" * (level == 2999), nested)
    packed = zlib.compress(struct.pack("<II", 14, 3 * 2**30) + bytes(10**6))
    (tmp_path / "deep.mat").write_bytes(top + nested)
    (tmp_path / "cells.mat").write_bytes(top + matrix_element(1, (40_000, 40_000), b"c"))
    (tmp_path / "packed.mat").write_bytes(top + struct.pack("<II", 15, len(packed)) + packed)
    header = {"descr": "<f8", "fortran_order": False, "shape": (2 * 10**8,)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    (tmp_path / "long.npy").write_bytes(stream.getvalue())
    with zipfile.ZipFile(tmp_path / "long.npz", "w") as archive:
        archive.writestr("q.npy", stream.getvalue())
    with h5py.File(tmp_path / "long.h5", "w") as file:
        file.create_dataset("q", (3 * 10**8,), float, chunks=True, compression="gzip")
    with h5py.File(tmp_path / "circle.h5", "w") as file:
        file["a/b"] = file.create_group("a")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "corner.xlsx")
    (tmp_path / "old.mat").write_bytes(struct.pack("<5i", 0, 40_000, 40_000, 0, 2) + b"q\0")
    one_set = b"    -1\n    58\ntitle\n    -1\n"
    (tmp_path / "many.uff").write_bytes(one_set * 20_000)
    with open(tmp_path / "long.uff", "wb") as file:
        file.write(one_set)
        file.truncate(2**28)
    script = """if True:
        import pathlib, resource, sys
        resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
        import gphamilton as gh
        for path in pathlib.Path(sys.argv[1]).iterdir():
            try:
                gh.read_table(path)
            except gh.DataError as error:
                print(error)
    """
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert ["the limit" in line for line in run.stdout.splitlines()] == [True] * 11, run


def write_runs(path, runs, layout):
    """Each run is a data frame of t, q and u. Returns the options that it needs."""
    trees = [{name: run[name].to_numpy() for name in run} for run in runs]
    labelled = pd.concat([run.assign(trajectory=i) for i, run in enumerate(runs)])
    wide = [run.add_suffix(f" Run #{i + 1}") for i, run in enumerate(runs)]
    if layout in NESTED:
        layout(path, {"runs": trees})
    elif layout == "npz":
        save_npz(path, labelled.to_dict("series"))
    elif layout == "npy":
        with open(path, "wb") as file:
            np.save(file, labelled.to_numpy())
        return {"columns": list(labelled)}
    elif layout == "xlsx":
        labelled.to_excel(stream := io.BytesIO(), index=False)
        path.write_bytes(stream.getvalue())
    elif layout in ("One", "No", "Multi"):
        texts = [labview([[run.q, run.u]], layout) for run in runs]
        path.write_text(texts[0] + "".join(text[text.index("Channels") :] for text in texts[1:]))
        return {"columns": "q=Angle,u=Drive"}
    else:
        texts = {
            "labelled": labelled.to_csv(index=False),
            "repeated": "".join(run.to_csv(index=False, sep="\t") for run in runs) + "$$EOE",
            "wide": pd.concat(wide, axis=1).to_csv(index=False, sep=";", decimal=","),
        }
        path.write_text(texts[layout])
    return {}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_recordings_come_back_whole(path, layout):
    for seed in range(6):
        rng, runs = np.random.default_rng(seed), []
        for count in rng.integers(3, 40, rng.integers(2, 5)):
            values = rng.normal(size=(count, 2)) * 10.0 ** rng.integers(-9, 9)
            values = np.vectorize(lambda x: float(f"{x:.14e}"))(values)  # a workbook's digits
            values[1:-1][rng.random((count - 2, 2)) < 0.1] = np.nan
            runs.append(pd.DataFrame(np.c_[np.arange(count) / 4, values], columns=["t", "q", "u"]))
        found = gh.read_table(path, **write_runs(path, runs, layout))
        for own, run in zip(found, runs, strict=True):
            assert_array_equal(np.c_[own.t, own.positions, own.inputs], run)
