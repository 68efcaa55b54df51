// Usage: npm run bench -- CORPUS
//
// Times decoding one message a call, here and in native Rust by turns, and gives the download's size.

import { deepStrictEqual } from "node:assert";
import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { gzipSync } from "node:zlib";
import * as tightwire from "tightwire";

const TURNS = 9;
const MAX_RATIO = 2.5;
const MAX_DOWNLOAD = 80_000;
const CASES = ["predict stream", "predict alone", "quick stream", "quick alone"];
const RIVAL_CRATE = resolve("../../benches/wasm");

/** @type {(values: number[]) => number} */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
/** @type {(values: number[]) => number} */
const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);
/** @type {(isMet: boolean) => string} */
const verdict = (isMet) => (isMet ? "met" : "MISSED");

/**
 * Codes `messages`, and returns a function that times one pass of decoding them, in µs for each.
 * @type {(order: string, messages: Uint8Array[], model: tightwire.Model) => () => number}
 */
function prepare(order, messages, model) {
  const [algorithm, mode] = order.split(" ");
  const isAlone = mode === "alone";
  const writer = isAlone
    ? new tightwire.Packer({ algorithm, model })
    : new tightwire.MessageCompressor({ algorithm });
  const codes = messages.map((each) => (isAlone ? writer.pack(each) : writer.compress(each)));
  writer.free();
  const pass = (check) => {
    const reader = isAlone
      ? new tightwire.Unpacker({ model })
      : new tightwire.MessageDecompressor();
    const started = performance.now();
    for (let at = 0; at < codes.length; at++) {
      const message = isAlone ? reader.unpack(codes[at]) : reader.decompress(codes[at]);
      if (check) deepStrictEqual(message, messages[at]);
    }
    const micros = ((performance.now() - started) * 1000) / codes.length;
    reader.free();
    return micros;
  };
  pass(true);
  return () => pass(false);
}

/**
 * For each case: our time, Rust's, and the median of their ratios.
 * @type {(path: string, modelPath: string) => Promise<number[][]>}
 */
async function race(path, modelPath) {
  const stdio = ["pipe", "pipe", "inherit"];
  const rival = spawn(join(RIVAL_CRATE, "target/release/rival"), [path, modelPath], { stdio });
  const answers = createInterface(rival.stdout)[Symbol.asyncIterator]();
  const inRust = async (order) => {
    rival.stdin.write(`${order}\n`);
    return Number((await answers.next()).value);
  };
  const lines = readFileSync(path, "latin1").split("\n").filter(Boolean);
  const measured = lines.slice(lines.length >> 1);
  const messages = measured.map((line) => new Uint8Array(Buffer.from(line, "latin1")));
  const results = [];
  for (const order of CASES) {
    await inRust(order);
    const inNode = prepare(order, messages, new tightwire.Model(readFileSync(modelPath)));
    const turns = [];
    while (turns.length < TURNS) {
      const [ours, theirs] = [inNode(), await inRust(order)];
      turns.push([ours, theirs, ours / theirs]);
    }
    results.push([0, 1, 2].map((column) => median(turns.map((turn) => turn[column]))));
  }
  rival.stdin.end();
  return results;
}

const folder = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? "", "messages");
const names = readdirSync(folder).filter((name) => !name.endsWith(".u32le"));
execFileSync("cargo", ["build", "--release", "--locked", "--bin=rival"], { cwd: RIVAL_CRATE });
await tightwire.init();
const scratch = mkdtempSync(join(tmpdir(), "tightwire-"));
const sets = [];
for (const name of names) sets.push(await race(join(folder, name), join(scratch, "model")));
rmSync(scratch, { recursive: true });

console.log(
  "| Decoding | Node µs | Rust µs | Ratio | Worst set | |\n| --- | --: | --: | --: | --: | --- |",
);
for (const [index, order] of CASES.entries()) {
  const column = (at) => sets.map((set) => set[index][at]);
  const figures = [...[0, 1, 2].map((at) => geometricMean(column(at))), Math.max(...column(2))];
  const cells = figures.map((figure) => figure.toFixed(2)).join(" | ");
  console.log(`| ${order} | ${cells} | ${verdict(figures[2] <= MAX_RATIO)} |`);
}
for (const file of ["tightwire.js", "tightwire.wasm"]) {
  const { length } = gzipSync(readFileSync(join("dist", file)));
  console.log(`${file}: ${length} bytes gzipped, ${verdict(length <= MAX_DOWNLOAD)}`);
}
