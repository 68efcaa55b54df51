import assert from "node:assert/strict";
import { test } from "node:test";
import * as tightwire from "tightwire";
import { awkward, event, events, noise } from "./samples.js";
import { golden, join, readMessages, utf8 } from "./support.js";

const { compress, decompress, MessageCompressor, MessageDecompressor, Packer, Unpacker } =
  tightwire;
const bytesOf = (message) => (typeof message === "string" ? utf8(message) : message);

test("nothing works before init, which may be tried again after it fails", async () => {
  assert.throws(() => compress("early"), { code: "not-ready" });
  await assert.rejects(tightwire.init(noise(9)), WebAssembly.CompileError);
  await Promise.all([tightwire.init(), tightwire.init()]);
  assert.deepEqual(decompress(compress("late")), utf8("late"));
});

for (const algorithm of ["predict", "quick"]) {
  test(`${algorithm} keeps every message: whole, on a stream and alone`, () => {
    const [messages, options] = [awkward(), { algorithm }];
    const [writer, packer, unpacker] = [
      new MessageCompressor(options),
      new Packer(options),
      new Unpacker(),
    ];
    for (const message of messages) {
      assert.deepEqual(decompress(compress(message, options)), bytesOf(message));
      assert.deepEqual(unpacker.unpack(packer.pack(message)), bytesOf(message));
    }
    const wire = join([...messages.map((message) => writer.compress(message)), writer.finish()]);
    for (const length of [7, 4097, wire.length]) {
      assert.deepEqual(
        readMessages(new MessageDecompressor(), wire, length),
        messages.map(bytesOf),
      );
    }
  });

  test(`no cut or flipped bit of ${algorithm} gives other bytes or another kind of error`, () => {
    const text = utf8(events(3).join());
    const wire = compress(text, { algorithm, memory: 16384 });
    for (let at = 0; at < wire.length; at++) {
      assert.throws(() => decompress(wire.subarray(0, at)), tightwire.TightwireError);
      for (let bit = 1; bit < 256; bit *= 2) {
        try {
          assert.deepEqual(decompress(wire.with(at, wire[at] ^ bit)), text);
        } catch (error) {
          assert.ok(error instanceof tightwire.TightwireError, error);
        }
      }
    }
  });
}

test("a chunk's buffer may be used again while messages of it are waiting", () => {
  const [writer, reader] = [new MessageCompressor(), new MessageDecompressor()];
  const chunk = Buffer.concat(events(3).map((message) => writer.compress(message)));
  const messages = [reader.decompress(chunk)];
  chunk.fill(0);
  messages.push(
    reader.decompress(writer.compress(event(3))),
    reader.decompress(),
    reader.decompress(),
  );
  assert.deepEqual(messages, events(4).map(utf8));
  assert.throws(() => reader.finish(), { code: "unfinished" });
});

test("each limit is named", () => {
  const wire = compress(new Uint8Array(200_000));
  const over = (limit) => ({ name: "TightwireError", code: "limit-exceeded", limit });
  assert.equal(decompress(wire, { maxTotal: 200_000 }).length, 200_000);
  assert.throws(() => decompress(wire, { maxTotal: 199_999 }), over("maxTotal"));
  assert.throws(() => decompress(wire, { maxMemory: 1000 }), over("maxMemory"));
  assert.throws(
    () => new MessageDecompressor({ maxMessage: 9 }).decompress(wire),
    over("maxMessage"),
  );
  assert.throws(() => new Packer({ maxMessage: 9 }).pack(event(1)), over("maxMessage"));
  assert.throws(
    () => new Unpacker({ maxMessage: 9 }).unpack(new Packer().pack(event(1))),
    over("maxMessage"),
  );
});

test("a bomb meets a limit that nobody set", () => {
  const bomb = join(Array(17).fill(compress(new Uint8Array(16 << 20), { algorithm: "quick" })));
  assert.throws(() => decompress(bomb), { limit: "maxTotal" });
});

test("a model shrinks one message, is named when it is missing, and may be freed early", () => {
  const model = new tightwire.Model(golden("v1/trained.model"));
  const [packer, unpacker] = [new Packer({ model }), new Unpacker({ models: [model] })];
  model.free();
  const message = '{"type":"trade","id":1001,"side":"buy","price":"17.50","venue":"north"}';
  const envelope = packer.pack(message);
  assert.ok(
    envelope.length < 16 && tightwire.isEnvelope(envelope) && !tightwire.isEnvelope(message),
  );
  assert.deepEqual(unpacker.unpack(envelope), utf8(message));
  const missing = { code: "missing-model", model: model.id.slice(0, 5) };
  assert.throws(() => new Unpacker().unpack(envelope), missing);
  assert.deepEqual(new Unpacker().unpack(packer.store(message)), utf8(message));
  assert.throws(() => new Packer({ model }), { code: "finished" });
});

test("bad options and arguments get clear errors", () => {
  const bad = [{ memory: 1 }, { maxTotal: -1 }, { maxMemory: NaN }, { checks: 0 }, { maxtotal: 1 }];
  for (const options of [...bad, { model: {} }, { models: null }]) {
    assert.throws(() => compress("x", options), { code: "invalid-option" });
  }
  assert.throws(() => compress("x", { algorithm: "zstd" }), { algorithm: "zstd" });
  assert.throws(() => new tightwire.Model(noise(99)), { code: "unknown-format" });
  for (const data of [undefined, null, 5, [1], {}]) {
    assert.throws(() => compress(data), TypeError);
    assert.throws(() => decompress(data), TypeError);
  }
});

test("memory is used again, after failures too", () => {
  const round = () => {
    const wire = compress(noise(100_000));
    assert.throws(() => decompress(wire.subarray(0, -1)), { code: "truncated" });
    const writer = new MessageCompressor();
    writer.compress(events(3000).join());
    writer.free();
    writer.free();
  };
  round();
  const before = tightwire.memoryUsage();
  for (let count = 0; count < 100; count++) round();
  assert.equal(tightwire.memoryUsage(), before);
});
