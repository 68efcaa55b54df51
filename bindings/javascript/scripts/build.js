// Builds dist/: the WebAssembly module, one script with that module inside, and the types.

import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import zopfli from "@gfx/zopfli";
import { build } from "rolldown";
import { buildWasm } from "./wasm.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const wasm = buildWasm();
rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
writeFileSync("dist/tightwire.wasm", wasm);

// Base64 of gzip shrinks back to its size on the way to a page. Base64 of the bare module would not.
const inlined = Buffer.from(await zopfli.gzipAsync(wasm, {})).toString("base64");
const { output } = await build({
  input: "src/index.ts",
  transform: { target: "es2022", define: { INLINED_MODULE: JSON.stringify(inlined) } },
  output: { file: "dist/tightwire.js", minify: true, keepNames: true },
});
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: "inherit" });
for (const licence of ["LICENSE-APACHE", "LICENSE-MIT"]) {
  copyFileSync(`../../${licence}`, `dist/${licence}`);
}
console.log(`dist/tightwire.js is ${gzipSync(output[0].code).length} bytes gzipped`);
