// Runs in Node and in pages.

export const event = (id) => `{"type":"trade","id":${1000 + id},"price":"${(id * 7919) % 997}.50"}`;
export const events = (count) => Array.from({ length: count }, (_, id) => event(id));

export function noise(length) {
  let state = length + 1;
  return Uint8Array.from({ length }, () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state >>> 24;
  });
}

/** Strings and bytes at the edges of the formats. */
export function awkward() {
  const long = events(4000).join("\n");
  const lengths = [0, 1, 127, 128, 1024, 1025, 65536, 70001];
  const texts = [
    "",
    "\uFEFFmarked",
    "größer → 大 😀",
    "\0",
    ...lengths.map((n) => long.slice(0, n)),
  ];
  return [...texts, ...lengths.map(noise), long, new Uint8Array(300_000), ...events(200)];
}
