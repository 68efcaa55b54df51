// The entry point `tightwire/shape`, and what the usual one says about its codec.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import * as usual from "tightwire";
import * as tightwire from "tightwire/shape";
import { GOLDEN, golden, join, readMessages, records } from "./support.js";

await Promise.all([tightwire.init(), usual.init()]);
const named = (path) => new tightwire.Model(golden(`${path}.model`));
const models = {
  binary: named("shape/binary"),
  trained: named("v1/trained"),
  sample: named("v1/sample"),
};
const messages = records(golden("shape/messages"));
const names = readdirSync(`${GOLDEN}/shape`).filter((name) => name.startsWith("shape"));

test("it reads every golden file, and writes the very bytes that Rust does", () => {
  assert.equal(names.length, 9);
  for (const name of names) {
    const small = name.includes("16k") ? { memory: 16384, checks: false } : {};
    const options = { algorithm: "shape", model: models[name.match(/\+(\w+)/)?.[1]], ...small };
    const file = golden(`shape/${name}`);
    if (name.endsWith(".stream")) {
      const writer = new tightwire.MessageCompressor(options);
      const write = (each, at) => (at === 1 ? writer.store(each) : writer.compress(each));
      assert.deepEqual(join([...messages.map(write), writer.finish()]), file, name);
      const reader = new tightwire.MessageDecompressor(options);
      assert.deepEqual(readMessages(reader, file, 5000), messages, name);
    } else {
      const [packer, unpacker] = [new tightwire.Packer(options), new tightwire.Unpacker(options)];
      const packed = messages.map((each) => packer.pack(each));
      assert.deepEqual(packed, records(file), name);
      const opened = packed.map((each) => unpacker.unpack(each));
      assert.deepEqual(opened, messages, name);
    }
  }
});

test("it has the other two codecs, and acceptOnly can name all three", () => {
  const algorithms = ["predict", "quick", "shape"];
  for (const algorithm of algorithms) {
    const wire = tightwire.compress(messages[0], { algorithm });
    assert.deepEqual(tightwire.decompress(wire, { acceptOnly: algorithm }), messages[0]);
    const acceptOnly = algorithms.filter((other) => other !== algorithm);
    assert.throws(() => tightwire.decompress(wire, { acceptOnly }), { code: "not-accepted" });
  }
});

test("the usual entry point says which one to import", () => {
  const expected = { code: "unknown-algorithm", algorithm: "shape", message: /tightwire\/shape/ };
  assert.throws(() => usual.decompress(golden("shape/shape.stream")), expected);
  assert.throws(() => usual.compress("", { algorithm: "shape" }), expected);
});
