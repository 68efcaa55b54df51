// The packed package, installed in a project of its own, with no settings of any kind.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import * as vite from "vite";
import { PACKAGE } from "../support.js";
import { open, scratchFolder, startChromium, startPeer } from "./support.js";

const root = scratchFolder();
const run = (program, ...words) => execFileSync(program, words, { cwd: root }).toString().trim();
const write = (name, text) => writeFileSync(`${root}/${name}`, text);
write("package.json", '{ "type": "module" }');
run("npm", "install", "--offline", "--no-audit", `./${run("npm", "pack", "--silent", PACKAGE)}`);

const SCRIPT = "./node_modules/tightwire/dist/tightwire.js";
const ROUND_TRIP = `new TextDecoder().decode(decompress(compress("there and back", { algorithm: "quick" })))`;
const importing = (from) => `import { compress, decompress, init } from "${from}";`;
for (const [name, from] of [
  ["index", "tightwire"],
  ["plain", SCRIPT],
]) {
  write(`${name}-worker.js`, `${importing(from)} init().then(() => postMessage(${ROUND_TRIP}));`);
  write(
    `${name}.html`,
    `<!doctype html><script type="module">
      ${importing(from)}
      await init();
      const worker = new Worker(new URL("./${name}-worker.js", import.meta.url), { type: "module" });
      worker.onmessage = ({ data }) => document.body.append(${ROUND_TRIP}, ", ", data);
    </script>`,
  );
}
const browser = await startChromium();

async function assertWorks(url) {
  await (await open(browser, url)).getByText("there and back, there and back").waitFor();
}

test("in Node, with its own module or a given one", () => {
  const wasm = 'readFileSync(new URL(import.meta.resolve("tightwire/tightwire.wasm")))';
  for (const given of ["", `new WebAssembly.Module(${wasm})`]) {
    write(
      "main.js",
      `import { readFileSync } from "node:fs"; ${importing("tightwire")}
      ${given && "globalThis.DecompressionStream = undefined;"}
      await init(${given}); console.log(${ROUND_TRIP});`,
    );
    assert.equal(run(process.execPath, "main.js"), "there and back");
  }
});

test("the entry point with shape, with its own module or a given one", () => {
  for (const given of ["", 'readFileSync(new URL(import.meta.resolve("tightwire/shape.wasm")))']) {
    write(
      "main.js",
      `import { readFileSync } from "node:fs"; ${importing("tightwire/shape")}
      await init(${given}); console.log(${ROUND_TRIP.replace("quick", "shape")});`,
    );
    assert.equal(run(process.execPath, "main.js"), "there and back");
  }
});

test("from a plain script tag, in at most 80 kB", async () => {
  await assertWorks(`${await startPeer(root)}/plain.html`);
  assert.ok(gzipSync(readFileSync(`${root}/${SCRIPT}`)).length <= 80_000);
});

test("in Vite's development server, and in its build", async (context) => {
  const loopback = { host: "127.0.0.1", port: 0 };
  const settings = { root, logLevel: "error", server: loopback, preview: loopback };
  const development = await (await vite.createServer(settings)).listen();
  context.after(() => development.close());
  await assertWorks(development.resolvedUrls.local[0]);

  await vite.build(settings);
  const preview = await vite.preview(settings);
  context.after(() => preview.close());
  await assertWorks(preview.resolvedUrls.local[0]);
});

test("its types let the class stand for a WebSocket", () => {
  write(
    "typed.ts",
    `import { DecompressStream, Model, TightwireSocket, Unpacker } from "tightwire";
    import { Packer } from "tightwire/shape";
    new Packer({ algorithm: "shape" });
    const socket: WebSocket = new TightwireSocket("/feed", [], { WebSocket, algorithm: "quick" });
    new TightwireSocket(socket.url).addEventListener("close", (event) => event.wasClean);
    new Blob([new Unpacker({ model: new Model(new Uint8Array()) }).unpack(new ArrayBuffer(0))]);
    new Response(new Response().body?.pipeThrough(new DecompressStream()));`,
  );
  const tsc = `${PACKAGE}node_modules/typescript/bin/tsc`;
  assert.equal(
    run(process.execPath, tsc, "--noEmit", "--strict", "--module", "nodenext", "typed.ts"),
    "",
  );
});
