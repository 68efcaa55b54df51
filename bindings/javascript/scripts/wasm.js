// Compiles the crate in wasm/, and shrinks the result.

import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import binaryen from "binaryen";

const TARGET = "wasm32-unknown-unknown";
const LLVM_OPTIONS = [
  "-enable-load-pre=false",
  "-enable-pre=false",
  "-inline-threshold=20",
  "-inlinehint-threshold=100",
  "-jump-threading-threshold=0",
  "-max-store-memcpy=2",
  "-unroll-allow-peeling=false",
  "-unroll-runtime=false",
  "-unswitch-threshold=0",
];

/**
 * @param {boolean} hasShape
 * @returns {Uint8Array}
 */
export function buildWasm(hasShape) {
  installTarget();
  const flags = [
    "-Ctarget-feature=+simd128",
    "--cfg=tightwire_slim",
    ...(hasShape ? ["--cfg=tightwire_shape"] : []),
    // Speed comes from the walks, which are inlined by hand. Elsewhere, copies of code are only size.
    "-Cno-vectorize-loops",
    ...LLVM_OPTIONS.map((option) => `-Cllvm-args=${option}`),
    // The module names its source files, and should say nothing of where it was built.
    `--remap-path-prefix=${process.env.CARGO_HOME ?? join(homedir(), ".cargo")}=`,
    `--remap-path-prefix=${resolve("../..")}=`,
  ];
  const where = ["--manifest-path=wasm/Cargo.toml", "--target-dir=wasm/target"];
  execFileSync("cargo", ["build", "--release", "--locked", `--target=${TARGET}`, ...where], {
    env: { ...process.env, CARGO_ENCODED_RUSTFLAGS: flags.join("\x1f") },
    stdio: "inherit",
  });
  return shrink(readFileSync(`wasm/target/${TARGET}/release/tightwire_wasm.wasm`));
}

/** @returns {void} */
function installTarget() {
  const folder = execFileSync("rustc", ["--print=target-libdir", `--target=${TARGET}`]);
  if (!existsSync(folder.toString().trim())) {
    execFileSync("rustup", ["target", "add", TARGET], { stdio: "inherit" });
  }
}

/** A panic ends in a trap anyway, and has nowhere to print. */
const PANICS = /panicking|panic_|_fail|capacity_overflow|handle_(alloc_)?error/;

/**
 * Zeroes the source location of every panic, and the file names that those point to. Only the
 * functions in PANICS would read them, and they compress badly.
 * @param {Buffer} compiled
 * @returns {Buffer}
 */
function withoutLocations(compiled) {
  /** @type {any} binaryen's declarations still have the old names of these two methods. */
  const module = binaryen.readBinary(compiled);
  /** @type {{ offset: number, data: ArrayBuffer }} */
  const { offset, data } = module.getDataSegmentInfo(module.getDataSegment(".rodata"));
  const [original, result] = [Buffer.from(data), Buffer.from(compiled)];
  const constants = result.subarray(result.indexOf(original));
  // A location is the address and length of a name, then a line and a column.
  for (let at = 0; at + 16 <= original.length; at += 4) {
    const start = original.readUInt32LE(at) - offset;
    const end = start + original.readUInt32LE(at + 4);
    if (start < 0 || end > original.length) continue;
    if (/^[\w./\\-]+\.rs$/.test(original.toString("latin1", start, end))) {
      constants.fill(0, start, end).fill(0, at, at + 16);
    }
  }
  return result;
}

/**
 * Sends every copy through the function in copy.wat. With `-max-store-memcpy`, LLVM no longer writes
 * short copies out in place, which saves 2.4 kB, and this keeps them quick.
 * @param {binaryen.Module} module
 * @returns {binaryen.Module}
 */
function withSharedCopy(module) {
  const text = module.emitText().replaceAll("(memory.copy", "(call $copy");
  const end = text.lastIndexOf(")");
  return binaryen.parseText(`${text.slice(0, end)}${readFileSync("scripts/copy.wat")})`);
}

/**
 * @param {Buffer} compiled
 * @returns {Uint8Array}
 */
function shrink(compiled) {
  const module = withSharedCopy(binaryen.readBinary(withoutLocations(compiled)));
  const { BulkMemory, BulkMemoryOpt, NontrappingFPToInt, SIMD128, SignExt } = binaryen.Features;
  module.setFeatures(BulkMemory | BulkMemoryOpt | NontrappingFPToInt | SIMD128 | SignExt);
  for (let index = 0; index < module.getNumFunctions(); index++) {
    const each = new binaryen.Function(module.getFunctionByIndex(index));
    if (PANICS.test(each.name) && /core|std|alloc/.test(each.name))
      each.body = module.unreachable();
  }
  binaryen.setOptimizeLevel(2);
  binaryen.setShrinkLevel(1);
  module.optimize();
  // Rebuilding the control flow from scratch gives a smaller one than LLVM's.
  module.runPasses(["flatten", "rereloop"]);
  module.optimize();
  module.optimize();
  // Functions of one module resemble each other, and gzip finds only what is near.
  module.runPasses(["reorder-functions-by-name"]);
  module.runPasses(["strip-producers", "strip-target-features"]);
  if (!module.validate()) throw new Error("the shrunken module is invalid");
  return module.emitBinary();
}
