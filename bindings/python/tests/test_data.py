"""Whole streams, envelopes, messages in order, and models."""

import copy
import gzip
import pickle

import pytest

import tightwire
from support import AWKWARD, TRADE, envelope_of, flipped, noise, trades, trained, visits
from tightwire import (
    CorruptError,
    MessageCompressor,
    MessageDecompressor,
    Model,
    Packer,
    TruncatedError,
    Unpacker,
)


def test_every_codec_is_built_in():
    assert len(tightwire.CODECS) == 15


def test_a_model_makes_one_short_message_small():
    assert len(envelope_of(TRADE, trained())) < len(TRADE) / 4


def test_a_level_takes_effect():
    data = b"".join(trades(500))
    stored, squeezed = (len(tightwire.compress(data, "gzip", level=level)) for level in (0, 9))
    assert squeezed < stored / 4


def test_streams_in_a_row_read_as_one():
    streams = tightwire.compress(b"one, ") + tightwire.compress(b"two", "zstd")
    assert tightwire.decompress(streams) == b"one, two"
    with pytest.raises(CorruptError):
        tightwire.decompress(streams + b"junk")


def test_megabytes_round_trip():
    data = noise(1_500_000) + bytes(1_500_000)
    assert tightwire.decompress(tightwire.compress(data, "quick")) == data


def test_a_gzip_file_is_read_too():
    assert tightwire.decompress(gzip.compress(TRADE)) == TRADE


def test_lists_longer_than_a_batch_keep_their_order():
    messages = AWKWARD * 12
    assert Unpacker().unpack_many(Packer("quick").pack_many(iter(messages))) == messages


def test_an_error_in_a_list_says_where_and_spoils_nothing():
    envelopes, unpacker = Packer().pack_many([bytes(600_000)] * 3 + [TRADE]), Unpacker()
    with pytest.raises(CorruptError, match="at index 3"):
        unpacker.unpack_many([*envelopes[:3], flipped(envelopes[3], 2)])
    assert unpacker.unpack(envelopes[3]) == TRADE


def test_a_secret_stays_as_it_is():
    compressor = MessageCompressor()
    assert TRADE in Packer(model=trained()).store(TRADE)
    assert TRADE in compressor.store(TRADE)
    assert len(compressor.compress(TRADE)) > 2 * len(compressor.compress(TRADE))


def test_messages_that_are_not_taken_come_from_the_next_call():
    compressor, decompressor = MessageCompressor(), MessageDecompressor()
    wire = b"".join(map(compressor.compress, AWKWARD))
    assert next(decompressor.decompress(wire)) == AWKWARD[0]
    with pytest.raises(ValueError, match="before all messages"):
        decompressor.finish()
    assert not decompressor.finished
    assert list(decompressor.decompress(compressor.finish())) == AWKWARD[1:]
    assert decompressor.finished


def test_good_messages_come_out_before_damage_and_none_after():
    compressor, decompressor = MessageCompressor(), MessageDecompressor()
    first, second, third = map(compressor.compress, trades(3))
    messages = decompressor.decompress(first + flipped(second, -1))
    assert next(messages) == trades(3)[0]
    for again in (messages.__next__, decompressor.decompress(third).__next__, decompressor.finish):
        with pytest.raises(CorruptError):
            again()


def test_a_stream_needs_its_end_marker_unless_told_otherwise():
    wire = MessageCompressor().compress(TRADE)
    strict, lenient = MessageDecompressor(), MessageDecompressor(require_finish=False)
    assert list(strict.decompress(wire)) == list(lenient.decompress(wire)) == [TRADE]
    lenient.finish()
    with pytest.raises(TruncatedError):
        strict.finish()


def test_a_finished_compressor_refuses_more():
    compressor = MessageCompressor()
    assert compressor.finish()
    with pytest.raises(ValueError, match="already finished"):
        compressor.compress(TRADE)


def test_a_model_survives_a_file_a_pickle_and_a_copy(tmp_path):
    model = trained()
    model.save(tmp_path / "m")
    copies = [
        Model.load(str(tmp_path / "m")),
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
    ]
    assert {model, *copies} == {model}
    assert model != trained(visits)
    assert model.id in repr(model)
    assert Unpacker(copies[1]).unpack(envelope_of(TRADE, model)) == TRADE


def test_a_models_file_errors_are_pythons_own(tmp_path):
    for attempt in (Model.load, trained().save):
        with pytest.raises(FileNotFoundError):
            attempt(tmp_path / "no" / "such")
    with pytest.raises(FileNotFoundError, match="absent"):
        Model.load(tmp_path / "absent")
    (tmp_path / "m").write_bytes(flipped(trained().to_bytes(), 50))
    with pytest.raises(CorruptError):
        Model.load(tmp_path / "m")
