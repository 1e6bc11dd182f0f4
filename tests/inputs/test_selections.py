"""Selections mean what they mean in NumPy, use no number twice, and reach no row that was never written."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labgme import InputError
from labgme.calibration.fit import calibrate
from labgme.inputs.recording import Recording, refuse_copies
from labgme.inputs.stored.array import MemoryArray
from labgme.inputs.stored.views import Rounds
from tests.calibration.states import three_states
from tests.heterodyne import noisy, vacuum
from tests.inputs.forms import assert_refused
from tests.inputs.test_layouts import columns, in_turn, per_mode, read, records, save
from tests.runs import write_config

SHOTS = vacuum(4000, 3, 0.5, np.random.default_rng(0))


def both(signal, reference):
    refuse_copies(Recording.find([signal], "signal"), Recording.find([reference], "reference"))


def rows(length):
    rising = st.builds(slice, st.integers(-length, length // 2), st.none() | st.integers(0, 99), st.integers(1, 7))
    return rising.filter(lambda index: range(length)[index])


def as_text(index):
    return f"{index.start}:{'' if index.stop is None else index.stop}:{index.step}"


@settings(max_examples=50)
@given(rows(40), rows(5), rows(40), rows(5), st.booleans())
def test_two_selections_are_refused_exactly_if_they_share_a_number(first, its_modes, second, other_modes, is_dealt):
    table = SHOTS.ravel()[:200].reshape(40, 5)
    np.save("a.npy", table.ravel() if is_dealt else table)
    indices = (first, its_modes), (second, other_modes)
    recordings = []
    for shots, modes in indices:
        selection = f"a.npy:{'(5)' * is_dealt}[{as_text(shots)},{as_text(modes)}]"
        np.testing.assert_array_equal(read(selection, table[shots, modes].shape[1]), table[shots, modes])
        recordings.append(Recording.find([selection], "signal", table[shots, modes].shape[1]))
    try:
        refuse_copies(*recordings)
        is_refused = False
    except InputError:
        is_refused = True
    assert is_refused == bool(np.intersect1d(table[indices[0]], table[indices[1]]).size)


@pytest.mark.parametrize(
    ("signal", "reference"),
    [
        ("a.h5:shots[:2001]", "a.h5:shots[2000:]"),
        ("a.h5:shots[::2]", "a.h5:soft[1::3]"),
        ("a.h5:hard[:3000]", "b.h5:far[100:]"),
        ("a.h5:shots[1:]", "a.h5:shots(2)[:,0]"),
        ("a.h5:table", "a.h5:table/I*[7:],table/Q*[7:]"),
        ("a.h5:shots[:,0],shots[:,1],shots[:,0]", "a.h5:table"),
    ],
)
def test_overlaps_are_seen_through_links_rounds_and_columns(signal, reference):
    save("a.h5", {"shots": SHOTS, "soft": h5py.SoftLink("/shots"), "table": records(columns(SHOTS + 1))})
    save("b.h5", {"far": h5py.ExternalLink("a.h5", "/shots")})
    with h5py.File("a.h5", "a") as file:
        file["hard"] = file["shots"]
    assert_refused(lambda: both(signal, reference), "some numbers twice")
    both("a.h5:shots[::2]", "b.h5:far[1::2]")


@given(st.lists(st.tuples(st.integers(4, 7), rows(8), rows(4)), min_size=2, max_size=2))
def test_rounds_of_any_lengths_overlap_exactly_if_they_share_a_row(selections):
    stream = MemoryArray(shape=(56,), dtype=np.dtype(int), data=np.arange(56))
    cells, taken = [], []
    for length, rounds, places in selections:
        cut = Rounds.of(stream, length)
        cells.append(cut.cells((cut.whole[0][rounds], cut.whole[1][places])))
        taken.append(stream.data[: 56 // length * length].reshape(-1, length)[rounds, places])
    assert cells[0].overlaps(cells[1]) == bool(np.intersect1d(*taken).size)


def test_each_shot_stored_twice_is_no_interleaved_reference():
    np.save("a.npy", SHOTS.repeat(2, axis=0))
    assert_refused(lambda: both("a.npy:[0::2]", "a.npy:[1::2]"), "hold the same shots")


@pytest.mark.parametrize(
    ("selection", "words"),
    [
        ("shots[0,0,0]", "at most 2 indices"),
        ("shots[:,3]", "index 3 lies outside"),
        ("shots[::0]", "'::0' is no index"),
        ("shots[::-1]", "no index"),
        ("shots[len('a')]", "no index"),
        ("shots[...,...]", "no index"),
        ("shots[]", "no index"),
        ("shots[0:2", "no shots named"),
        ("shots[*,*]", "keep one"),
        ("shots[*]", r"not \(shots, 3\)"),
        ("shots[5:5]", "no shots"),
        ("shots[0,0]", r"not \(shots, 3\)"),
        ("shots(0)", "no round of 0"),
        ("shots[:,0],shots[:,1]", "names 2 modes, not 3"),
        ("shots[:,0],shots[:,1],shots[1:,2]", "unequal numbers"),
        ("step*", "may each hold all modes"),
        ("x0,x1,x2,y0,y1,y2", "real-valued"),
        ("absent*", "no shots named"),
        ("[" * 3000, "no shots named"),
    ],
    ids=lambda case: case[:30],
)
def test_selections_that_mean_nothing_or_leave_a_doubt_are_refused(selection, words):
    steps = {f"step{step}": SHOTS[step::4] for step in range(3)}
    save("a.h5", {"shots": SHOTS} | steps | per_mode(SHOTS.real, "x{}", 0) | per_mode(SHOTS.imag, "y{}", 0))
    assert_refused(lambda: read(f"a.h5:{selection}"), words)


@pytest.mark.parametrize("fill", [0, -1])
@pytest.mark.parametrize(
    "gap",
    [np.s_[:1], np.s_[1500:1501], np.s_[1000:1100], np.s_[1999:2001], np.s_[3999:], np.s_[1998:2002, 1], np.s_[:, 2]],
    ids=str,
)
def test_rows_that_were_never_written_are_refused_wherever_they_lie(gap, fill):
    is_written = np.ones(SHOTS.shape, bool)
    is_written[gap] = False
    with h5py.File("a.h5", "w") as file:
        for name, part in {"I": SHOTS.real, "Q": SHOTS.imag}.items():
            file.create_dataset(name, data=np.where(is_written, part, fill), fillvalue=fill)
    assert_refused(lambda: read("a.h5", cuts=[2000]), f"shot {np.argwhere(~is_written)[0, 0]} on.*never written")


@pytest.mark.parametrize("virtual", [False, True])
def test_chunks_and_sources_that_do_not_exist_are_refused(virtual):
    save("part.h5", {"shots": SHOTS})
    with h5py.File("a.h5", "w") as file:
        if virtual:
            layout = h5py.VirtualLayout(SHOTS.shape, SHOTS.dtype)
            layout[:1000] = h5py.VirtualSource("part.h5", "shots", SHOTS.shape)[:1000]
            layout[1000:] = h5py.VirtualSource("lost.h5", "shots", (3000, 3))
            file.create_virtual_dataset("shots", layout)
        else:
            shots = file.create_dataset("shots", SHOTS.shape, SHOTS.dtype, chunks=(500, 3))
            shots[:1000], shots[1500:] = SHOTS[:1000], SHOTS[1500:]
    assert_refused(lambda: read("a.h5"), "shot 1000 on.*never written")


@pytest.mark.parametrize("cuts", [[0, 4000], [1020, 1100], range(0, 4000, 7)], ids=["whole", "worker", "short"])
def test_a_quadrature_that_stays_at_any_value_is_refused_across_cuts(cuts):
    shots = SHOTS.copy()
    shots.imag[1001:1049, 1] = 0.25
    np.save("a.npy", shots)
    assert_refused(lambda: list(Recording.find(["a.npy"], "signal").pieces(cuts)), "mode 1: .* all equal in Q")


def test_the_zeros_of_coarse_counts_are_shots_and_a_gap_among_them_is_not():
    counts = np.random.default_rng(1).normal(0, 1.5, (300_000, 2, 2)).round().astype("i1")
    assert (counts == 0).all(axis=(1, 2)).sum() > 1000
    np.save("a.npy", counts)
    np.testing.assert_array_equal(read("a.npy", 2, range(8192, 300_000, 8192)), counts @ [1, 1j])
    counts[5000:5010] = 0
    np.save("a.npy", counts)
    assert_refused(lambda: read("a.npy", 2), "shot 5000 on.*never written")


def test_a_calibration_takes_its_three_states_from_one_array(cli):
    states = three_states(np.random.default_rng(2), (100_000, 2), 0.9)
    save("a.h5", {"cycle": np.stack(states, axis=1).T})
    roles = ("photon", "superposition", "reference")
    options = [f"--{role}=a.h5:cycle[:,{place}]" for place, role in enumerate(roles)]
    found = cli("calibrate", *options, "--preparation-error=0.02", "--json").json
    assert found["gain"] == list(calibrate(*states, preparation_error=0.02).gain)


INTERLEAVED = {"kind": "files", "signal": "a.h5:data[0::2]", "reference": "a.h5:data[1::2]", "block": 2000}


def interleaved_run(cli, *options, budget=None, **source):
    rng = np.random.default_rng(3)
    save("a.h5", {"data": in_turn(noisy("path:3", 0.9, 0.8)(8000, rng), vacuum(8000, 3, 0.8, rng))})
    no_simulator = dict.fromkeys(("efficiency", "white_noise", "seed"))
    return cli("run", write_config(source=no_simulator | INTERLEAVED | source, budget={"shots": budget}), *options)


def test_a_run_resumes_on_the_same_selection_and_no_other(cli):
    whole, part = interleaved_run(cli, "--json").json, interleaved_run(cli, "--json", budget=4000).json
    assert (whole["shots"], part["shots"]) == (8000, 4000)
    swapped = {"signal": INTERLEAVED["reference"], "reference": INTERLEAVED["signal"]}
    assert interleaved_run(cli, "--resume", part["run_id"], **swapped).refused("another source.signal")
    assert interleaved_run(cli, "--json", "--resume", part["run_id"]).json == whole | {"run_id": part["run_id"]}


def test_dask_workers_read_a_selection(cli):
    distributed = pytest.importorskip("distributed")
    local = interleaved_run(cli, "--json", block=None).json
    options = [f"--{role}={INTERLEAVED[role]}" for role in ("signal", "reference")]
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, scheduler_kwargs=quiet, **loopback) as cluster:
        remote = cli("certify", "--graph=path:3", *options, "--scheduler", cluster.scheduler_address, "--json").json
    assert remote["terms"] == local["terms"]
