"""The main job on single shots that a UHFQC recorded in another lab."""

import h5py
import numpy as np

from tests import real_noise
from tests.data import shared
from tests.inputs.test_layouts import read
from tests.runs import write_config


def test_a_pycqed_file_is_read_as_it_is_and_gives_no_certificate(cli):
    path = shared("data/uhfqc-noise/pycqed_ssro.hdf5")
    signal, reference = f"{path}:(8)[:,:4,1:]", f"{path}:Experimental Data/Data(8)[:,4:,1:]"
    with h5py.File(path) as file:
        _, i, q = file["Experimental Data/Data"][:4088].T
    np.testing.assert_array_equal(np.hstack([read(signal, 4), read(reference, 4)]).ravel(), i + 1j * q)
    done = cli("certify", "--graph=path:4", "--signal", signal, "--reference", reference, "--gain=1e-3", "--json")
    assert (done.status, done.json["stop_reason"], done.json["certified_k"]) == (3, "exhausted", None)
    assert done.json["shots"] == done.json["reference_shots"] == 511


def test_ideal_shots_with_real_noise_are_certified(cli):
    signal, reference = real_noise.shots_in_volts(250_000, 0.7, np.random.default_rng(0))
    np.savez("run.npz", signal=signal, reference=reference)
    source = dict.fromkeys(("efficiency", "white_noise", "seed", "block"))
    source |= {"kind": "files", "signal": "run.npz", "reference": "run.npz"}
    config = write_config(target={"graph": "path:4"}, source=source, analysis={"gain": real_noise.gain_at(0.7)})
    done = cli("run", config, "--json")
    assert (done.status, done.json["certified_k"]) == (0, 2)
    assert np.abs(real_noise.pulls(done.json["terms"])).max() < 4


def test_with_real_noise_terms_scatter_as_their_errors_say():
    rng = np.random.default_rng(1)
    pulls = np.array([real_noise.pulls_of_a_run(6000, 0.5, rng) for _ in range(30)])
    # The mean of 210 pulls is known to 0.07, and their spread to 0.05.
    assert abs(pulls.mean()) < 0.25
    assert 0.83 < pulls.std() < 1.17
