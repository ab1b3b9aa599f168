import numpy as np
import pytest

from benchmarks.accuracy import scores_with_feedback
from benchmarks.datasets import load_darpa
from benchmarks.measure import auc
from burstwatch.sketches import MidasR, Sess, Sess3D
from tests.sketches.bursty import assert_same_scores, batches, bursty_edges
from tests.sketches.sequential_midas import PlainSess, PlainSess3D

both = pytest.mark.parametrize("kind", [Sess, Sess3D])


def in_a_burst(kind):
    detector = kind()
    detector.observe(src=1, dst=2, tick=range(100), weight=[1] * 99 + [100])
    return detector


@pytest.mark.parametrize(("fast", "slow"), [(Sess, PlainSess), (Sess3D, PlainSess3D)])
@pytest.mark.parametrize("attack_share", [0, 0.5, 1])
def test_labelled_edges_act_as_in_the_sequential_algorithm(fast, slow, attack_share):
    rng, detector, reference = np.random.default_rng(0), fast(buckets=7), slow(buckets=7)
    for src, dst, tick in batches(bursty_edges(1), range(40, 400, 40)):
        assert_same_scores(detector.observe(src, dst, tick), reference.observe(src, dst, tick))
        labels = (src[-3:], dst[-3:], rng.random(3) < attack_share)
        detector.feedback(*labels)
        reference.feedback(*labels)


@pytest.mark.parametrize("role", ["src", "dst", "both"])
def test_labelled_nodes_act_as_in_the_sequential_algorithm(role):
    rng, detector, reference = np.random.default_rng(0), Sess3D(buckets=5), PlainSess3D(buckets=5)
    for src, dst, tick in batches(bursty_edges(2), range(40, 400, 40)):
        assert_same_scores(detector.observe(src, dst, tick), reference.observe(src, dst, tick))
        labels = (src[-2:], rng.random(2) < 0.5, role)
        detector.feedback_nodes(*labels)
        reference.feedback_nodes(*labels)


def test_without_labels_sess_is_midas_r():
    columns = bursty_edges(3)
    assert_same_scores(Sess().observe(*columns), MidasR(buckets=2719).observe(*columns))


@both
def test_an_attack_label_raises_the_score_and_a_normal_label_lowers_it(kind):
    attack, unlabelled, normal = in_a_burst(kind), in_a_burst(kind), in_a_burst(kind)
    attack.feedback(1, 2, True)
    normal.feedback(1, 2, False)
    assert attack.observe(1, 2, 99) > unlabelled.observe(1, 2, 99) > normal.observe(1, 2, 99)


@both
def test_further_normal_labels_never_raise_the_score(kind):
    detector, scores = in_a_burst(kind), []
    for _ in range(20):
        detector.feedback(1, 2, False)
        scores.append(detector.observe(1, 2, 99)[0])
    assert scores == sorted(scores, reverse=True)


@both
@pytest.mark.parametrize("anomalous", [False, True])
def test_thousands_of_labels_on_one_edge_overflow_nothing(kind, anomalous):
    detector = in_a_burst(kind)
    for _ in range(10):
        detector.feedback([1] * 5000, 2, anomalous)
    assert np.isfinite(kind.from_state(detector.state()).observe(1, 2, [99, 99, 100], weight=[0, 1, 1])).all()


@both
def test_labels_survive_saving(kind):
    detector = in_a_burst(kind)
    detector.feedback([1] * 10, 2, False)
    assert kind.from_state(detector.state()).observe(1, 2, 100).tolist() == [0]


@both
def test_no_labels_change_nothing(kind):
    detector = in_a_burst(kind)
    detector.feedback([], [], [])
    assert detector.observe(1, 2, 100) == in_a_burst(kind).observe(1, 2, 100)


@both
@pytest.mark.parametrize(
    ("labels", "complaint"),
    [(([1, 2], [2], True), "lengths differ"), ((1, 2, "attack"), "True or False"), ((1, 2, -1), "True or False")],
)
def test_bad_labels_are_refused(kind, labels, complaint):
    with pytest.raises(ValueError, match=complaint):
        kind().feedback(*labels)


def test_an_unknown_role_is_refused():
    with pytest.raises(ValueError, match="role must be"):
        Sess3D().feedback_nodes(1, True, role="source")


@pytest.mark.parametrize(("kind", "least"), [(Sess, 0.83), (Sess3D, 0.87)])
def test_one_label_in_ten_thousand_teaches_that_neptune_is_benign(data, kind, least):
    darpa = load_darpa(data)
    labels = darpa.label & ~darpa.neptune
    assert auc(labels, scores_with_feedback(kind(), darpa, labels, seed=0)) >= least
