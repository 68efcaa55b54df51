import { concatenate, type Output } from "./bytes.js";
import { Engine } from "./engine.js";
import { TightwireError } from "./error.js";

/** The module, gzipped and in base64. The build fills it in, so no bundler has a file to find. */
declare const INLINED_MODULE: string;

let loaded: Engine | undefined;
let loading: Promise<void> | undefined;

/**
 * Loads the WebAssembly module. Await it once before anything else; later calls do nothing.
 *
 * @param module `tightwire/tightwire.wasm`, for hosts that do not let a script compile its own.
 */
export function init(module?: WebAssembly.Module | BufferSource): Promise<void> {
  loading ??= load(module).catch((error: unknown) => {
    loading = undefined;
    throw error;
  });
  return loading;
}

async function load(given?: WebAssembly.Module | BufferSource): Promise<void> {
  const source = given ?? (await unpackInlined());
  const module = source instanceof WebAssembly.Module ? source : await WebAssembly.compile(source);
  loaded = new Engine(await WebAssembly.instantiate(module));
}

/** It avoids `Response`, whose first use ends a Node process that cannot run WebAssembly. */
async function unpackInlined(): Promise<Output> {
  const gzipped = Uint8Array.from(atob(INLINED_MODULE), (character) => character.charCodeAt(0));
  const stream = new Blob([gzipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  const [reader, pieces] = [stream.getReader(), [] as Uint8Array[]];
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    pieces.push(read.value);
  }
  return concatenate(pieces);
}

export function isReady(): boolean {
  return loaded !== undefined;
}

export function engine(): Engine {
  if (loaded) return loaded;
  throw new TightwireError("not-ready", "await init() before you use tightwire");
}

/** The size of the module's memory in bytes. It never shrinks, but what is freed is used again. */
export function memoryUsage(): number {
  return engine().exports.memory.buffer.byteLength;
}
