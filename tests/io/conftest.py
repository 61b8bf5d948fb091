"""One simulated recording, and writers that put it in each format as its description says."""

import json
import struct
import textwrap
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import soundfile

from ecgbio import modulate
from ecgbio.datasets import SimulatedPerson
from ecgbio.recording import Recording


@pytest.fixture(scope="session")
def mv():
    """Four seconds at 250 Hz, in whole µV."""
    return SimulatedPerson(1).record(4, fs=250).samples.round(3)


@pytest.fixture
def save(tmp_path):
    def save(content, name="file", encoding="utf-8"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


class Formats:
    """Each method writes mV at a whole rate, and gives the path and what ``read`` must be told."""

    def __init__(self, folder):
        self.folder = folder
        self.path = folder / "recording"

    def _text(self, lines, **options):
        self.path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return self.path, options

    def table(self, mv, fs):
        return self._text(["time_s,ecg_mV", *(f"{k / fs:.6f},{x}" for k, x in enumerate(mv))])

    def column(self, mv, fs):
        return self._text([f"{x}" for x in mv], fs=fs, unit="mV")

    def apple(self, mv, fs):
        header = ["Name,Ada Example", 'Date of Birth,"Jan 2, 1970"', "Software Version,1.90"]
        header += ["Recorded Date,2024-03-01 09:00:00 +0100"]
        header += ['Device,"Watch6,2"', f"Sample Rate,{fs} hertz", "", "Lead,Lead I", "Unit,µV", ""]
        return self._text([*header, *(f"{1000 * x:.3f}" for x in mv)])

    def polar(self, mv, fs):
        rows = [
            f"{1_709_280_000 * 10**9 + k * 10**9 // fs},{x + 1e-9:.9f}" for k, x in enumerate(mv)
        ]
        rows[::73] = [row + ",70,857" for row in rows[::73]]
        return self._text(["time,ecg,hr,rr", *rows])

    def withings(self, mv, fs):
        signal = ",".join(f"{1000 * x:.0f}" for x in mv)
        row = f'2024-03-01 09:00:00,1,{fs},{len(mv) // fs},1,"{signal}"'
        return self._text(["date,type,frequency,duration,wearposition,signal", row])

    def opensignals(self, mv, fs, **changes):
        device = {"device": "bitalino_rev", "sensor": ["ECG"], "label": ["A2"], "sampling rate": fs}
        device |= {"date": "2024-3-1", "time": "9:0:0.316"}
        device |= {"column": ["nSeq", "I1", "A2"], "resolution": [4, 1, 16]} | changes
        header = ["# OpenSignals Text File Format", f"# {json.dumps({'mac': device})}"]
        rows = [f"{k % 16}\t0\t{round((x / 3 + 0.5) * 2**16)}\t" for k, x in enumerate(mv)]
        return self._text([*header, "# EndOfHeader", *rows])

    def atc(self, mv, fs, checksum="unsigned", version=4, more=()):
        def block(key, data):
            body = key + struct.pack("<I", len(data)) + data
            signed = sum(byte - 256 * (byte > 127) for byte in body)
            total = {"unsigned": sum(body), "signed": signed, "crc": zlib.crc32(body)}[checksum]
            return body + struct.pack("<I", total % 2**32)

        info = b"2024-03-01T09:00:00.000-08:00".ljust(32, b"\0") + b"Ada Example"
        blocks = [(b"info", info), (b"fmt ", struct.pack("<BHHBH", 1, fs, 500, 0, 0))]
        leads = [*more, (b"ecg ", mv)]
        blocks += [(key, np.rint(x * 2000).astype("<i2").tobytes()) for key, x in leads]
        start = b"ALIVE\0\0\0" + struct.pack("<I", version)
        self.path.write_bytes(start + b"".join(block(*pair) for pair in blocks))
        return self.path, {}

    def edf(self, mv, fs, kind="Edf"):
        import edfio

        signal = getattr(edfio, kind + "Signal")
        seconds = len(mv) / fs
        signals = [
            signal(np.arange(5.0), 5 / seconds, label="Resp"),
            signal(
                1000 * mv, fs, label="EKG I", physical_dimension="uV", physical_range=(-5e3, 5e3)
            ),
        ]
        patient = edfio.Patient(name="Ada_Example")
        getattr(edfio, kind)(signals, patient=patient, data_record_duration=seconds).write(
            self.path
        )
        return self.path, {}

    def bdf(self, mv, fs):
        return self.edf(mv, fs, "Bdf")

    def wfdb(self, mv, fs, fmt="212"):
        import wfdb

        wfdb.wrsamp(
            "rec", fs, ["mV", "uV"], ["V5", "I"], np.column_stack([-mv, 1000 * mv]), fmt=[fmt] * 2,
            adc_gain=[1000, 1], baseline=[0, 0], write_dir=str(self.folder),
        )  # fmt: skip
        return self.folder / "rec.hea", {}

    def npy(self, mv, fs):
        with self.path.open("wb") as file:
            np.save(file, mv)
        return self.path, {"fs": fs, "unit": "mV"}

    def mat4(self, mv, fs):
        with self.path.open("wb") as file:
            scipy.io.savemat(file, {"val": np.rint(1000 * mv).astype("i2")}, format="4")
        return self.path, {"fs": fs, "gain": 1000}

    def mat5(self, mv, fs, compress=False):
        with self.path.open("wb") as file:
            variables = {"note": "text", "ecg_mV": mv, "Fs": fs, "more": {"a": 1}}
            scipy.io.savemat(file, variables, do_compression=compress)
        return self.path, {}

    def mat7(self, mv, fs):
        return self.mat5(mv, fs, compress=True)

    def struct(self, mv, fs):
        ecg = {"name": "Ada Example", "data": np.stack([-mv, mv]), "fs": fs, "units": "mV"}
        ecg["labels"] = np.array(["V5", "I"], object)
        with self.path.open("wb") as file:
            scipy.io.savemat(file, {"session": ecg}, do_compression=True)
        return self.path, {}

    def mat73(self, mv, fs):
        import h5py

        with h5py.File(self.path, "w", userblock_size=512) as file:
            for name, values, kind in (
                ("rec/ecg", mv[:, None], "double"),
                ("rec/fs", [[fs]], "double"),
                ("rec/unit", np.array([[ord("m")], [ord("V")]], "u2"), "char"),
            ):
                file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
        with self.path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return self.path, {}

    def npz(self, mv, fs):
        with self.path.open("wb") as file:
            np.savez_compressed(file, x=np.arange(len(mv)) / fs, signal_mV=mv, peaks=[9, 90])
        return self.path, {}

    def opensignals_h5(self, mv, fs):
        import h5py

        with h5py.File(self.path, "w") as file:
            board = file.create_group("00:11:22")
            board.attrs.update({"device": "bitalino_rev", "sampling rate": fs})
            board.attrs.update({"resolution": [10, 16], "date": "2024-3-1", "time": "9:0:0.316"})
            board["raw/nSeq"] = np.arange(len(mv))[:, None] % 16
            for port, sensor, x in ((1, "EMGBIT", -mv), (2, "ECGBIT", mv)):
                board[f"raw/channel_{port}"] = np.rint((x[:, None] / 3 + 0.5) * 2**16).astype("u2")
                board[f"raw/channel_{port}"].attrs.update({"label": f"A{port}", "sensor": sensor})
        return self.path, {}

    def xlsx(self, mv, fs):
        import openpyxl

        book = openpyxl.Workbook()
        book.active.append(["Name", "Ada Example"])
        sheet = book.create_sheet("Data")
        for row in (["Time (s)", "ECG (mV)"], *([k / fs, x] for k, x in enumerate(mv))):
            sheet.append(row)
        book.save(self.path)
        return self.path, {}

    def ods(self, mv, fs):
        def row(*cells):
            return f"<table:table-row>{''.join(cells)}</table:table-row>"

        number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
        text = '<table:table-cell office:value-type="string" office:string-value="{}"/>'.format
        rows = [row(number(1000 * k / fs), number(x)) for k, x in enumerate(mv)]
        spaces = " ".join(
            f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
            for name in ("office", "table")
        )
        with zipfile.ZipFile(self.path, "w") as file:
            file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            file.writestr("META-INF/manifest.xml", "<manifest/>")
            file.writestr(
                "content.xml",
                f"<office:document-content {spaces}><office:body><office:spreadsheet>"
                f'<table:table table:name="ECG">{row(text("t (ms)"), text("mV"))}{"".join(rows)}'
                "</table:table></office:spreadsheet></office:body></office:document-content>",
            )
        return self.path, {}

    def health_export(self, mv, fs):
        content = self.apple(mv, fs)[0].read_bytes()
        with zipfile.ZipFile(self.path, "w", zipfile.ZIP_DEFLATED) as file:
            file.writestr("apple_health_export/export.xml", "<HealthData/>")
            file.writestr("apple_health_export/electrocardiograms/ecg_2024-03-01.csv", content)
        return self.path, {}

    def aecg(self, mv, fs):
        def lead(name, x):
            digits = " ".join(f"{(1000 * value - 10) / 0.5:.0f}" for value in x)
            return (
                f'<component><sequence><code code="MDC_ECG_LEAD_{name}"/><value>'
                '<origin value="0.01" unit="mV"/><scale value="0.5" unit="uV"/>'
                f"<digits>{digits}</digits></value></sequence></component>"
            )

        return self._text([
            '<AnnotatedECG xmlns="urn:hl7-org:v3"><name>Ada Example</name><component><series>',
            '<code code="RHYTHM"/><component><sequenceSet><component><sequence>',
            '<code code="TIME_ABSOLUTE"/><value><head value="20240301090000.000"/>',
            f'<increment value="{1000 / fs}" unit="ms"/></value></sequence></component>',
            lead("II", -mv), lead("I", mv),
            "</sequenceSet></component></series></component></AnnotatedECG>",
        ])  # fmt: skip

    def dicom(self, mv, fs):
        from pydicom import Dataset

        def item(**values):
            made = Dataset()
            made.update(values)
            return made

        def lead(code, meaning):
            return item(
                ChannelSourceSequence=[item(CodeValue=code, CodeMeaning=meaning)],
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
                ChannelSensitivity=0.25, ChannelSensitivityCorrectionFactor=2, ChannelBaseline=10,
            )  # fmt: skip

        counts = np.rint((1000 * np.column_stack([-mv, mv]) - 10) / 0.5).astype("<i2")
        group = item(
            NumberOfWaveformChannels=2, NumberOfWaveformSamples=len(mv), SamplingFrequency=fs,
            ChannelDefinitionSequence=[lead("2:2", "Zwei"), lead("5.6.3-9-1", "Eins")],
            WaveformBitsAllocated=16, WaveformSampleInterpretation="SS",
            WaveformData=counts.tobytes(),
        )  # fmt: skip
        data = item(
            SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1", SOPInstanceUID="1.2.3",
            PatientName="Ada Example", PatientBirthDate="19700102",
            AcquisitionDateTime="20240301090000", WaveformSequence=[group],
        )  # fmt: skip
        data.save_as(self.path, implicit_vr=True, enforce_file_format=True)
        return self.path, {}

    def labchart(self, mv, fs):
        header = [f"Interval=\t{1 / fs:.7g} s", "TimeFormat=\tStartOfBlock"]
        header += [
            "ChannelTitle=\tChannel 1\tECG",
            "Range=\t5.0 mV\t10.000 V",
            "UnitName=\tmmHg\t*",
        ]
        rows = [f"{k / fs:.7g}\t{k % 9}\t{x / 1000:.6g}" for k, x in enumerate(mv)]
        rows[70] += "\t#* moved, 2 times"
        return self._text([*header, *rows])

    def acqknowledge(self, mv, fs):
        header = ["a.acq", f"{1000 / fs:.7g} msec/sample", "2 channels", "RSP100C", "Volts"]
        header += ["ECG100C", "mV", "min\tCH1\tCH2\t", f"\t{len(mv)}\t{len(mv)}\t"]
        rows = [f"{k / fs / 60:.6g}\t{k % 9}\t{x}\t" for k, x in enumerate(mv)]
        return self._text([*header, *rows])

    def shimmer(self, mv, fs):
        header = ["Shimmer,Shimmer,Shimmer", "Timestamp,ECG_EMG_Status1,ECG LA-RA", "CAL,RAW,CAL"]
        rows = [f"{1000 * k / fs},128,{x}" for k, x in enumerate(mv)]
        return self._text([*header, "mSecs,no units,mVolts", *rows])

    def plotter(self, mv, fs):
        rows = [f"BPM:{60 + k % 3},ECG:{x}mV" for k, x in enumerate(mv)]
        return self._text(["Starting...", *rows], fs=fs)

    def packets(self, mv, fs):
        rows = [
            f'{(k + len(mv[k : k + 16])) * 10**9 // fs},"{mv[k : k + 16].tolist()}"'
            for k in range(0, len(mv), 16)
        ]
        return self._text(["timestamp (ns),samples (mV)", *rows])

    def sources(self, mv, fs):
        rows = [f"{k / fs:.6f},ECG,{x},mV" for k, x in enumerate(mv)]
        for k in range(0, len(mv), 40):
            rows[k] += f"\n{k / fs:.1f},Heart Rate,83,bpm"
        return self._text(["time,source,value,unit", *rows])

    def bare_packets(self, mv, fs):
        rows = [
            f"{k * 10**9 // fs + 10**17},ECG,{','.join(map(str, mv[k : k + 32]))}\n{k},HR,70"
            for k in range(0, len(mv), 32)
        ]
        return self._text(rows, unit="mV")

    def wrapped(self, mv, fs):
        return self._text(textwrap.wrap(", ".join(map(str, mv)), 150), fs=fs, unit="mV")

    def in_a_cell(self, mv, fs):
        row = f"Ada Example,{fs},[{'  '.join(map(str, mv))}]"
        return self._text(["name,sampling rate,samples (mV)", row])

    def framed(self, mv, fs):
        return self._text([f"#{k / fs:.6f};{x}#" for k, x in enumerate(mv)], unit="mV")

    def spaced_labels(self, mv, fs):
        return self._text([f"ECG :  {x} mV    Change : Y" for x in mv], fs=fs)

    def commented(self, mv, fs):
        rows = [f"{k},{k / fs:.6f},{x}" for k, x in enumerate(mv)]
        return self._text(["# Format: n,time(s),voltage(mV)", "# Rate: ~100 Hz", *rows])

    def whole_seconds(self, mv, fs):
        rows = [f"10:20:{(k + 11) // fs:02},{x}" for k, x in enumerate(mv)]
        return self._text(["Time,ECG (mV)", *rows])

    def wav(self, mv, fs, kind="WAV"):
        soundfile.write(self.path, modulate(Recording(mv, fs)).samples, 44_100, format=kind)
        return self.path, {}

    def flac(self, mv, fs):
        return self.wav(mv, fs, "FLAC")


@pytest.fixture
def formats(tmp_path):
    return Formats(tmp_path)
