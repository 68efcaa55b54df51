"""Round trips and damage, under Hypothesis."""

import io
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tightwire
from support import MODEL_CODECS, TRADE, flipped, trained
from tightwire import MessageCompressor, MessageDecompressor, Packer, TightwireError, Unpacker

SETTINGS = [(codec, False) for codec in tightwire.CODECS] + [(c, True) for c in MODEL_CODECS]
every_setting = pytest.mark.parametrize(("codec", "has_model"), SETTINGS)
a_few = settings(max_examples=40)

repeats = st.builds(bytes.__mul__, st.binary(max_size=9), st.integers(0, 9000))
message = st.binary() | st.text().map(str.encode) | st.just(TRADE) | repeats
messages = st.lists(message, max_size=8)


def model_if(has_model):
    return trained() if has_model else None


@every_setting
@a_few
@given(messages)
def test_whole_streams_and_files(codec, has_model, parts):
    data, model, file = b"".join(parts), model_if(has_model), io.BytesIO()
    assert tightwire.decompress(tightwire.compress(data, codec, model=model), model) == data
    with tightwire.open(file, "wb", codec=codec, model=model) as writer:
        writer.writelines(parts)
    with tightwire.open(io.BytesIO(file.getvalue()), model=model) as reader:
        assert reader.read() == data


@every_setting
@a_few
@given(messages)
def test_envelopes(codec, has_model, sent):
    packer, unpacker = Packer(codec, model=model_if(has_model)), Unpacker(trained())
    envelopes = packer.pack_many(sent)
    assert all(len(packed) <= len(plain) + 6 for packed, plain in zip(envelopes, sent, strict=True))
    assert list(map(unpacker.unpack, envelopes)) == sent
    assert unpacker.unpack_many(map(packer.pack, sent)) == sent


@every_setting
@a_few
@given(st.lists(st.tuples(message, st.booleans()), max_size=8), st.integers(1, 300))
def test_each_message_decodes_at_once_from_any_pieces(codec, has_model, sent, step):
    compressor = MessageCompressor(codec, model=model_if(has_model))
    decompressor = MessageDecompressor(trained())
    for plain, is_secret in sent:
        wire = compressor.store(plain) if is_secret else compressor.compress(plain)
        pieces = (wire[at : at + step] for at in range(0, len(wire), step))
        assert [each for piece in pieces for each in decompressor.decompress(piece)] == [plain]
    assert list(decompressor.decompress(compressor.finish())) == []
    decompressor.finish()


@every_setting
@a_few
@given(message, st.data())
def test_a_cut_or_damaged_stream_never_gives_other_bytes(codec, has_model, plain, data):
    stream = tightwire.compress(plain, codec, model=model_if(has_model))
    at = data.draw(st.integers(0, len(stream) - 1))
    with pytest.raises(tightwire.TruncatedError):
        tightwire.decompress(stream[:at], trained())
    with suppress(TightwireError):
        assert tightwire.decompress(flipped(stream, at), trained()) == plain


@every_setting
@a_few
@given(st.binary())
def test_any_code_gives_bytes_or_one_of_our_errors(codec, has_model, code):
    model = model_if(has_model)
    envelope = Packer(codec, model=model).pack(TRADE * 9)[:6] + code
    stream = tightwire.compress(TRADE, codec, model=model)[: 15 if has_model else 9] + code
    readers = [
        lambda: Unpacker(model, max_size=1000).unpack(envelope),
        lambda: tightwire.decompress(stream, model, max_size=1000),
        lambda: next(MessageDecompressor(model, max_size=1000).decompress(stream), b""),
    ]
    for read in readers:
        with suppress(TightwireError):
            assert len(read()) <= 1000
