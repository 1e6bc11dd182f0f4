"""The survey of the blocks as strict JSON data, with every test, share and witness that it has fixed."""

import numpy as np

from labgme._types import Json
from labgme.design.design import Design
from labgme.errors import InputError
from labgme.moments.codec import pack, pack_array, unpack, unpack_array
from labgme.proof.blocks import PlacedBlock
from labgme.proof.evidence import Mixture
from labgme.proof.survey import BlockTest, Book, Charter, Grant, GroupSums, Survey, Wager
from labgme.search.patches import Form
from labgme.theory.group import Group
from labgme.witnesses.witness import Part, proof_of, witness_of


def written_survey(survey: Survey, *, with_sums: bool) -> Json:
    """The data that `survey_of` reads back. Of the symmetric matrices it holds the upper half."""
    charter, wagers = survey.charter, survey.book.wagers
    blocks = {block: at for at, block in enumerate(dict.fromkeys(test.block for test in charter.tests))}
    rows, columns = np.triu_indices(survey.sums.first.shape[1])
    sums = {"first": survey.sums.first, "second": survey.sums.second[:, rows, columns]} if with_sums else {}
    return {name: pack_array(array) for name, array in sums.items()} | {
        "mixture": pack(charter.mixture),
        "blocks": [list(block.modes) for block in blocks],
        "tests": [[blocks[block], form, share] for block, form, share in charter.tests],
        "tree": pack(charter.tree),
        "tree_share": charter.tree_share,
        "wagers": [{"form": form, "proof": proof_of(one.witness), "stake": one.stake} for form, one in wagers.items()],
        "grants": pack(survey.grants),
    }


def survey_of(design: Design, alpha: float, data: Json, sums: GroupSums | None) -> Survey:
    """The survey that has this much of alpha, with every witness proven again and every grant tested again.

    `sums` are those of another survey, if this one was written without its own.
    """
    blocks = [PlacedBlock(design.target, tuple(modes)) for modes in data["blocks"]]
    tests = tuple(BlockTest(blocks[block], form, share) for block, form, share in data["tests"])
    tree = tuple(map(tuple, data["tree"]))
    charter = Charter(design.tested, alpha, unpack(Mixture, data["mixture"]), tests, tree, data["tree_share"])
    examples = {test.form: test.block for test in tests}
    wagers = {one["form"]: _wager(design, examples[one["form"]], one) for one in data["wagers"]}
    if sums is None:
        sums = GroupSums.none(design.tested)
        rows, columns = np.triu_indices(sums.first.shape[1])
        sums.first[:] = unpack_array(data["first"])
        sums.second[:, rows, columns] = sums.second[:, columns, rows] = unpack_array(data["second"])
    survey = Survey(Book(charter, wagers), sums, tuple(unpack(Grant, grant) for grant in data["grants"]))
    whole_tree = not (any(grant.in_tree for grant in survey.grants) and survey.open_edges)
    if not ((survey.totals.xx >= 0).all() and whole_tree and all(_passed(survey, grant) for grant in survey.grants)):
        raise InputError("the stored map claims more than the stored evidence supports")
    return survey


def described_test(survey: Survey, at: int) -> Json:
    """A block's witness for a reader, with its weights by label and its prices by mode."""
    witness, block, group = survey.book.witness(at), survey.charter.tests[at].block, Group(survey.charter.terms.target)
    weights = {key: weight for key, weight in witness.weights.items() if isinstance(key, int)}
    data: Json = {
        "claim": {"block": list(block.modes)},
        "kind": witness.kind,
        "weights": {group.term(block.placed(subset)).label: weight for subset, weight in weights.items()},
        "bound": witness.bound,
        "proof": proof_of(witness),
    }
    if guard := witness.guard:
        prices = np.bincount(block.with_neighbours, guard.prices, group.target.modes)
        data |= {"guard": guard.kind, "prices": prices.tolist()}
    return data


def _wager(design: Design, block: PlacedBlock, data: Json) -> Wager:
    form = Form.of(design, block)
    witness = witness_of(block.patch, block.claim, map(Part.from_json, data["proof"]), form.terms.members)
    if (witness.guard and witness.guard.kind) != form.guard or not witness.bound > 0:
        raise InputError("a stored witness of a block proves nothing, or lacks its guard against second photons")
    return Wager(witness, data["stake"])


def _passed(survey: Survey, grant: Grant) -> bool:
    """Whether the sums that a grant holds pass its test, and leave room for its concurrence."""
    charter, at = survey.charter, np.array([grant.test])
    if not (grant.test >= 0 and survey.book.stakes[grant.test] > 0 and (grant.xx >= 0).all()):
        return False
    threshold = (charter.tree_thresholds if grant.in_tree else charter.thresholds)[grant.test]
    violation = (grant.x / np.maximum(grant.n, 1e-300)).max()
    most = 0 if grant.in_tree else survey.book.concurrences(at, violation)[0]
    return bool(charter.mixture.log_evidence(grant.x, grant.xx).min() >= threshold and 0 <= grant.concurrence <= most)
