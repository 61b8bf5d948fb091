"""MATLAB, NumPy and HDF5 files: which array is the signal, and what the others say of it."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import ecgbio
from ecgbio import EcgbioWarning, ReadError

pytestmark = pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")
TIMES = np.arange(1000) / 250


def write_mat(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


def write_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def write_h5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = np.array(values, "S") if np.asarray(values).dtype.kind == "U" else values


@pytest.mark.parametrize("write", [write_mat, write_npz, write_h5])
@pytest.mark.parametrize(
    "arrays",
    [
        lambda mv: {"t": TIMES, "ecg_mV": mv},
        lambda mv: {"a": 1000 * TIMES, "b": mv, "unit": "mV"},
        lambda mv: {"data": np.column_stack([TIMES, mv]), "units": "mV"},
        lambda mv: {"ecg": np.column_stack([TIMES, mv]), "units": "mV"},
        lambda mv: {"x_mV": mv, "sampling_rate": 250, "rpeaks": [20, 300, 570], "age": 40},
        lambda mv: {"ppg": -mv, "ppg_fs": 64, "ecg_mV": mv, "ecg_fs": 250},
        lambda mv: {
            "data": np.column_stack([-mv, mv]), "labels": ["RSP", "ECG"],
            "units": ["Volts", "mV"], "isi": 4, "isi_units": "ms",
        },
    ],
)  # fmt: skip
def test_the_signal_among_the_arrays(tmp_path, mv, write, arrays):
    write(tmp_path / "a", arrays(mv))
    recording = ecgbio.read(tmp_path / "a")
    assert (recording.fs, recording.unit) == (250, "mV")
    np.testing.assert_array_equal(recording.samples, mv)


@pytest.mark.parametrize("write", [write_mat, write_npz])
def test_a_time_vector_is_never_the_signal(tmp_path, mv, write):
    write(tmp_path / "a", {"timer": 1000 * TIMES, "hr": mv})
    with pytest.raises(ReadError, match=r"from 1 \(hr\); 0 \(timer\) is the time"):
        ecgbio.read(tmp_path / "a")
    assert ecgbio.read(tmp_path / "a", channel="hr").fs == 250
    with pytest.raises(ReadError, match="counts time"):
        ecgbio.read(tmp_path / "a", channel="timer")


def test_each_struct_has_its_own_rate(tmp_path, mv):
    cells = np.array([mv, "note"], object)
    subject = {"emg": {"fs": 1000, "data": -mv}, "ecg": {"fs": 250, "data": cells}, "z": 1j * mv}
    write_mat(tmp_path / "a", {"subject": subject})
    recording = ecgbio.read(tmp_path / "a")
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, mv)
    assert ecgbio.read(tmp_path / "a", channel="emg").fs == 1000


def test_labcharts_matlab_export(tmp_path, mv):
    arrays = {"data": np.r_[-mv[:500], mv / 1000, mv], "titles": ["EMG", "ECG"]}
    arrays |= {"datastart": [[1, 1501], [501, 2001]], "dataend": [[500, 2000], [1500, 2500]]}
    arrays |= {
        "samplerate": [[125, 125], [250, 250]],
        "unittext": ["V"],
        "unittextmap": np.ones((2, 2)),
    }
    write_mat(tmp_path / "a", arrays)
    with pytest.warns(EcgbioWarning, match="first of its 2 blocks"):
        recording = ecgbio.read(tmp_path / "a")
    assert (recording.fs, recording.unit) == (250, "mV")
    np.testing.assert_allclose(recording.samples, mv)


def test_an_array_with_named_fields(tmp_path, mv):
    np.save(tmp_path / "a.npy", np.rec.fromarrays([TIMES, -mv, mv], names="time,II,I"))
    both = ecgbio.read(tmp_path / "a.npy", channel=["I", "II"])
    assert both.fs == 250
    np.testing.assert_array_equal(both.samples.T, [mv, -mv])


def test_a_pickle_in_an_npz_is_left_alone(tmp_path, mv):
    write_npz(tmp_path / "a", {"notes": np.array([{"a": 1}]), "ecg": mv, "fs": 250})
    np.testing.assert_array_equal(ecgbio.read(tmp_path / "a").samples, mv)
    write_npz(tmp_path / "a", {"ecg": mv.astype(object)})
    with pytest.raises(ReadError, match="pickle"):
        ecgbio.read(tmp_path / "a")


def test_what_packs_too_well_is_refused_before_it_is_unpacked(tmp_path):
    header = {"descr": "|i1", "fortran_order": False, "shape": (10**8,)}
    with zipfile.ZipFile(tmp_path / "a", "w") as archive, archive.open("ecg.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "b", "w") as file:
        file.create_dataset("ecg", (10**8,), "i1", compression="gzip")
    for name in "ab":
        with pytest.raises(ReadError, match="unpacks to over 256 MB"):
            ecgbio.read(tmp_path / name, fs=250)


@pytest.mark.parametrize("version", ["6.1_SOL2", "7.4_GLNX86", "hdf5"])
def test_files_that_matlab_itself_wrote(version):
    name = "testhdf5_7.4_GLNX86.mat" if version == "hdf5" else f"testdouble_{version}.mat"
    path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this SciPy came without its test files")
    np.testing.assert_allclose(ecgbio.read(path, fs=1).samples, np.arange(9) * np.pi / 4)


@pytest.mark.parametrize(
    "beside",
    [
        {"channels": np.array([{"name": "EMG", "unit": "V"}, {"name": "ECG", "unit": "mV"}])},
        {"chan": np.array([("EMG", "V"), ("ECG", "mV")], [("label", "O"), ("units", "O")])},
        {"header": {"labels": ["EMG", "ECG"], "unit": "millivolt"}},
        {"labels": ["EMG", "ECG"], "data_unit": "mV", "resp_unit": "V"},
    ],
)
def test_a_description_that_lies_beside_the_data(tmp_path, mv, beside):
    others = {"info": {"fs": 250}, "ppg": {"fs": 64}, "patient": {"name": "Ada"}}
    write_mat(tmp_path / "a", {"data": np.column_stack([-mv, mv]), **others, **beside})
    recording = ecgbio.read(tmp_path / "a")
    assert (recording.fs, recording.unit) == (250, "mV")
    np.testing.assert_array_equal(recording.samples, mv)


def test_a_matlab_file_that_packs_too_well(tmp_path):
    scipy.io.savemat(tmp_path / "a", {"s": {"x": np.zeros(10**5)}}, False, do_compression=True)
    with pytest.raises(ReadError, match="unpacks to over"):
        ecgbio.io.read_upload((tmp_path / "a").read_bytes(), most_samples=10**4)


def test_a_unit_under_the_name_that_edf_gives_it(tmp_path, mv):
    channel = {"Name": "ECG", "PhysicalDimension": "uV"}
    write_mat(tmp_path / "a", {"Data": 1000 * mv, "Fs": 250, "Channels": channel})
    np.testing.assert_allclose(ecgbio.read(tmp_path / "a").samples, mv)
