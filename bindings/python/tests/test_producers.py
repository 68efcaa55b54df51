"""Both producers, and the models that they follow."""

import asyncio
import os
import threading

import pytest

from support import DEFAULT_ROSTER, GOLDEN, TRADE, eventually, trained, visits
from tightwire import LimitError, Model, Unpacker
from tightwire.queue import AsyncProducer, Consumer, FolderStore, Producer


@pytest.fixture(params=["blocking", "asyncio"])
def producer(request):
    """Makes either producer, and its `pack` as a plain function."""
    with asyncio.Runner() as runner:

        def make(*arguments, **options):
            if request.param == "blocking":
                made = Producer(*arguments, refresh_interval=0, **options)
                return made, made.pack
            made = AsyncProducer(*arguments, refresh_interval=0, **options)
            return made, lambda payload: runner.run(made.pack(payload))

        yield make


def announce(folder, *models):
    lines = "".join(f"model {model.id} 0.2 later words\n" for model in models)
    (folder / f"{DEFAULT_ROSTER}.note").write_text(f"a later line\nmodel x\n{lines}")


def pack_until(made, pack, model, store):
    """Every envelope on the way there must open."""
    consumer = Consumer(store, retry_after=0)

    def has_switched():
        assert consumer.unpack(pack(TRADE)) == TRADE
        return made.model == model

    eventually(has_switched)


def test_a_given_model_is_used(producer):
    made, pack = producer("quick", model=trained(), max_size=9000)
    assert len(pack(TRADE)) < len(TRADE) / 3
    assert Unpacker(trained()).unpack(pack(TRADE * 99)) == TRADE * 99
    assert TRADE in made.store(TRADE)
    assert pack(b"") == made.store(b"") == b""
    with pytest.raises(LimitError):
        pack(bytes(9001))


def test_a_given_model_is_used_only_once_the_store_has_it(producer, tmp_path):
    (tmp_path / "models").touch()
    store = FolderStore(tmp_path / "models")
    made, pack = producer(model=trained(), store=store)
    assert Unpacker().unpack(pack(TRADE)) == TRADE
    (tmp_path / "models").unlink()
    pack_until(made, pack, trained(), store)


def test_a_given_model_is_put_back_if_the_store_loses_it(producer, tmp_path):
    made, pack = producer(model=trained(), store=(store := FolderStore(tmp_path)))
    pack_until(made, pack, trained(), store)
    (tmp_path / f"{trained().id}.model").unlink()
    assert eventually(lambda: pack(TRADE) and store.find(trained().id[:5])) == [trained().id]


def test_it_follows_the_fleet_from_model_to_model(producer, tmp_path):
    made, pack = producer(store=(store := FolderStore(tmp_path)))
    assert Unpacker().unpack(pack(TRADE)) == TRADE
    for roster in ([trained(visits)], [trained(), trained(visits)]):
        store.put(roster[0])
        announce(tmp_path, *roster)
        pack_until(made, pack, roster[0], store)
    assert len(pack(TRADE)) < len(TRADE) / 3


def test_it_passes_over_a_model_that_is_missing_or_not_for_its_codec(producer, tmp_path):
    store, sample = FolderStore(tmp_path), Model.load(GOLDEN / "v1/sample.model")
    store.put(sample)
    store.put(trained())
    announce(tmp_path, trained(visits), sample, trained())
    made, pack = producer(store=store)
    pack_until(made, pack, trained(), store)
    store.put(trained(visits))
    pack_until(made, pack, trained(visits), store)


@pytest.mark.parametrize(
    ("options", "warning"), [({}, "lists none"), ({"model": trained()}, "keeping the current")]
)
def test_packing_without_the_model_is_logged_at_a_bounded_rate(
    producer, caplog, monkeypatch, options, warning
):
    class Empty:
        def read_note(self, name):
            looks.append(name)

        # None is no list of ids, so this fails.
        find = get = put = read_note

    monkeypatch.setattr("tightwire.queue._log._INTERVAL", 1e9)
    looks = []
    _, pack = producer(store=Empty(), **options)
    eventually(lambda: pack(TRADE) and len(looks) > 5)
    assert sum(warning in message for message in caplog.messages) == 1


def test_a_claim_is_never_read(producer, tmp_path):
    class Recording(FolderStore):
        def read_note(self, name):
            read.add(name)
            return super().read_note(name)

    read, store = set(), Recording(tmp_path)
    claim = DEFAULT_ROSTER.replace("current", "claim.note")
    (tmp_path / claim).write_text("done 0123456789abcdef 1700000000 later words")
    store.put(trained())
    announce(tmp_path, trained())
    pack_until(*producer(store=store), trained(), store)
    assert read == {DEFAULT_ROSTER}


def test_a_store_that_hangs_holds_up_no_payload(producer, tmp_path):
    may_answer = threading.Event()

    class Hanging(FolderStore):
        def read_note(self, name):
            may_answer.wait()

    try:
        _, pack = producer(store=Hanging(tmp_path))
        assert Unpacker().unpack_many(pack(TRADE) for _ in range(500)) == [TRADE] * 500
    finally:
        may_answer.set()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_goes_on_following(tmp_path):
    made = Producer(store=(store := FolderStore(tmp_path)), refresh_interval=0)
    if (child := os.fork()) == 0:
        try:
            pack_until(made, made.pack, trained(), store)
        finally:
            os._exit(made.model is None)
    store.put(trained())
    announce(tmp_path, trained())
    assert os.waitpid(child, 0)[1] == 0
