// Builds dist/: for each entry point a WebAssembly module and a script with it inside, and the types.

import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import zopfli from "@gfx/zopfli";
import { build } from "rolldown";
import { buildWasm } from "./wasm.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
await buildEntry("tightwire", false);
await buildEntry("shape", true);
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: "inherit" });
for (const licence of ["LICENSE-APACHE", "LICENSE-MIT"]) {
  copyFileSync(`../../${licence}`, `dist/${licence}`);
}

/**
 * @param {string} name
 * @param {boolean} hasShape
 * @returns {Promise<void>}
 */
async function buildEntry(name, hasShape) {
  const wasm = buildWasm(hasShape);
  writeFileSync(`dist/${name}.wasm`, wasm);
  // Base64 of gzip shrinks back to its size on the way to a page. Base64 of the bare module would not.
  const inlined = Buffer.from(await zopfli.gzipAsync(wasm, {})).toString("base64");
  // It goes before all code, because a block of gzip that holds both compresses neither well.
  const postBanner = `const INLINED_MODULE="${inlined}";`;
  const define = { HAS_SHAPE: String(hasShape) };
  const { output } = await build({
    input: "src/index.ts",
    transform: { target: "es2022", define },
    output: { file: `dist/${name}.js`, minify: true, keepNames: true, postBanner },
  });
  console.log(`dist/${name}.js is ${gzipSync(output[0].code).length} bytes gzipped`);
}
