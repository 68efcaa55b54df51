import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import * as tightwire from "tightwire";
import { GOLDEN, golden, join, readMessages, records } from "./support.js";

await tightwire.init();
const [trained, sample] = ["trained", "sample"].map(
  (name) => new tightwire.Model(golden(`v1/${name}.model`)),
);
const models = [trained, sample];

const files = ["v1", "quick"].flatMap((folder) =>
  readdirSync(`${GOLDEN}/${folder}`)
    .filter((name) => /\.(stream|envelopes)$/.test(name) && name !== "stateless.stream")
    .map((name) => ({ folder, name, algorithm: name.replace(/(-16k.*|[+.].*)/, "") })),
);
const isCarried = ({ algorithm }) => ["predict", "quick"].includes(algorithm);

function read({ folder, name }) {
  const file = golden(`${folder}/${name}`);
  if (name.endsWith(".stream")) {
    const messages = readMessages(new tightwire.MessageDecompressor({ models }), file, 5000);
    assert.deepEqual(tightwire.decompress(file, { models }), join(messages));
    return messages;
  }
  const unpacker = new tightwire.Unpacker({ models });
  return records(file).map((envelope) => unpacker.unpack(envelope));
}

test("every file of predict and quick opens", () => {
  assert.equal(files.filter(isCarried).length, 13);
  for (const file of files.filter(isCarried)) {
    assert.deepEqual(read(file), records(golden(`${file.folder}/messages`)), file.name);
  }
});

test("the long and the stateless streams open", () => {
  const open = (name) => tightwire.decompress(golden(name), { models });
  assert.ok(open("v1/corners/long.stream").length > 200_000);
  assert.equal(open("quick/stateless.stream").length, 2000);
  assert.deepEqual(open("v1/corners/stateless.stream"), open("quick/stateless.stream"));
});

test("any other codec is named", () => {
  const others = files.filter((file) => !isCarried(file));
  assert.equal(others.length, 36);
  for (const file of others) {
    const { algorithm } = file;
    const expected = { code: "unknown-algorithm", algorithm, message: new RegExp(algorithm) };
    assert.throws(() => read(file), expected);
  }
  assert.throws(() => new tightwire.Model(golden("v1/skrot-lz4.model")), {
    algorithm: "skrot-lz4",
  });
});

test("it writes the very bytes that Rust does", () => {
  for (const { folder, name, algorithm } of files.filter(isCarried)) {
    const model = { trained, sample }[name.match(/\+(\w+)/)?.[1]];
    const small = name.includes("16k") ? { memory: 16384, checks: false } : {};
    const options = { algorithm, model, ...small };
    const [messages, file] = [records(golden(`${folder}/messages`)), golden(`${folder}/${name}`)];
    if (name.endsWith(".stream")) {
      const writer = new tightwire.MessageCompressor(options);
      const frames = messages.map((each, at) =>
        at === 1 ? writer.store(each) : writer.compress(each),
      );
      assert.deepEqual(join([...frames, writer.finish()]), file, name);
    } else {
      const packer = new tightwire.Packer(options);
      assert.deepEqual(
        messages.map((each) => packer.pack(each)),
        records(file),
        name,
      );
    }
  }
});
