// What the host's own classes can be used for.

export const IS_NODE = "process" in globalThis && !globalThis.document;

/**
 * Whether the global `WebSocket` and its events may be touched. Node loads them on first use,
 * with a parser in WebAssembly, and ends the process if that cannot run.
 */
export const HAS_WEB_CLASSES = !IS_NODE || runsWebAssembly();

function runsWebAssembly(): boolean {
  try {
    return Boolean(new WebAssembly.Memory({ initial: 0 }));
  } catch {
    return false;
  }
}
