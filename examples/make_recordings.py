"""Write simulated recordings into this folder, so that you can follow the guides without a sensor.

    python examples/make_recordings.py [PEOPLE]

PEOPLE is the size of the study in my-recordings/. Of the default 72, two thirds are enough to set a
threshold for a FAR of 1%.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile

import ecgbio
from ecgbio.datasets import SimulatedPerson

alice, bob, carol, stranger = (SimulatedPerson(seed) for seed in (1, 6, 9, 4))


def save_table(path, ecg):
    """Write the times and the samples, under names that give their units."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack([np.arange(len(ecg.samples)) / ecg.fs, ecg.samples])
    np.savetxt(path, rows, "%.4f", ",", header="time_s,ecg_mV", comments="")


# For the lock: 30 s to enrol each person, and later tries.
for name, person in {"alice": alice, "bob": bob, "carol": carol}.items():
    save_table(f"{name}.csv", person.record(30, fs=250))
for name, seed in {"dan": 2, "erin": 3}.items():  # two guests
    save_table(f"{name}.csv", SimulatedPerson(seed).record(12, fs=250))
save_table("today.csv", alice.record(4, day=9, fs=250))
save_table("stranger.csv", stranger.record(4, fs=250))

# The same as a phone would hear it from an FM sensor.
sound = ecgbio.modulate(alice.record(8, day=10))
soundfile.write("today.wav", sound.samples, int(sound.fs))

# For evaluating and training: a study, laid out as person/session/file.
for number in range(int(sys.argv[1]) if sys.argv[1:] else 72):
    for day in (1, 2):
        ecg = SimulatedPerson(100 + number).record(16, day=day, fs=250)
        save_table(f"my-recordings/person{number}/day{day}/ecg.csv", ecg)

print("wrote a CSV for alice, bob, carol, dan, erin, today and stranger; today.wav; my-recordings/")
