import { type Bytes, concatenate, type Data, type Output, toBytes } from "./bytes.js";
import { ChunkReader, MessageCompressor } from "./messages.js";
import type { Options } from "./options.js";
import { Turns } from "./turns.js";

/** Any length would do. This one makes the same stream as Rust's writers do. */
const BLOCK_LENGTH = 1 << 16;
const DEFAULT_MAX_WHOLE = 256 << 20;

/** One direction of a stream. Work is done a bounded step at a time, as its output is taken. */
interface Steps {
  write(chunk: Uint8Array): Iterable<Output>;
  end(): Output[];
  free(): void;
}

function compressing(options: Options): Steps {
  const compressor = new MessageCompressor({ ...options, maxMessage: BLOCK_LENGTH });
  return {
    *write(bytes: Uint8Array): Iterable<Output> {
      for (let at = 0; at < bytes.length; at += BLOCK_LENGTH) {
        yield compressor.compress(bytes.subarray(at, at + BLOCK_LENGTH));
      }
    },
    end: (): Output[] => [compressor.finish()],
    free: (): void => compressor.free(),
  };
}

function decompressing(options: Options): Steps {
  const reader = new ChunkReader("ByteDecompressor", options);
  return {
    *write(chunk: Uint8Array): Iterable<Output> {
      for (let has = reader.read(chunk); has; has = reader.read()) yield reader.engine.output();
    },
    end(): Output[] {
      reader.finish();
      return [];
    },
    free: (): void => reader.free(),
  };
}

function whole(steps: Steps, input: Data): Output {
  try {
    const pieces = [...steps.write(toBytes(input)), ...steps.end()];
    return (pieces.length === 1 && pieces[0]) || concatenate(pieces);
  } finally {
    steps.free();
  }
}

/** `data` as one whole stream. For many short messages, use a `MessageCompressor` or `Packer`. */
export function compress(data: Data, options: Options = {}): Output {
  return whole(compressing(options), data);
}

/** What is in a whole stream, or in several in a row: at most `maxTotal`, or 256 MiB. */
export function decompress(stream: Bytes, options: Options = {}): Output {
  const maxTotal = options.maxTotal ?? DEFAULT_MAX_WHOLE;
  return whole(decompressing({ ...options, maxTotal }), stream);
}

/** Copies `chunk`, since its writer may use the buffer again, and cuts it into bounded steps. */
function enqueueBlocks(chunk: Data, queue: TransformStreamDefaultController<Output>): void {
  const copy = new Uint8Array(toBytes(chunk));
  // An empty chunk passes too, so that a backlog of those is counted.
  for (let at = 0; at === 0 || at < copy.length; at += BLOCK_LENGTH) {
    queue.enqueue(copy.subarray(at, at + BLOCK_LENGTH));
  }
}

/** jsdom has no streams, and a test that does not use ours must still be able to import them. */
const Base: typeof TransformStream = globalThis.TransformStream ?? Object;

/**
 * A transformer has to queue all the output of a chunk at once, and loses what is queued if it then
 * fails. So the base class only copies chunks, and they are worked on as the reader asks.
 */
export class SteppedStream<Input extends Data> extends Base<Input, Output> {
  /** @internal */
  constructor(steps: Steps) {
    super({ transform: enqueueBlocks });
    const source = this.readable.getReader();
    let outputs: Iterator<Output> = [].values();
    let hasEnded = false;
    const turns = new Turns();
    const stop = (reason: unknown): Promise<void> => {
      steps.free();
      return source.cancel(reason).catch(() => {});
    };
    const advance = async (): Promise<Output | undefined> => {
      for (;;) {
        if (turns.isOver) await turns.giveWay();
        const output = outputs.next();
        if (!output.done) {
          turns.count(output.value.length);
          return output.value;
        }
        if (hasEnded) return undefined;
        const chunk = await source.read();
        hasEnded = chunk.done;
        outputs = (chunk.done ? steps.end() : steps.write(chunk.value))[Symbol.iterator]();
        if (chunk.done) steps.free();
        else turns.count(chunk.value.length);
      }
    };
    const pull = async (controller: ReadableStreamDefaultController<Output>): Promise<void> => {
      try {
        const output = await advance();
        if (output) controller.enqueue(output);
        else controller.close();
      } catch (error) {
        await stop(error);
        throw error;
      }
    };
    const readable = new ReadableStream<Output>({ pull, cancel: stop });
    Object.defineProperty(this, "readable", { value: readable });
  }
}

/** Compresses a stream of bytes or strings. Each chunk can be decoded as soon as it has come out. */
export class CompressStream extends SteppedStream<Data> {
  constructor(options: Options = {}) {
    super(compressing(options));
  }
}

/**
 * Decompresses a stream, such as the body of a response whose `Content-Encoding` starts with `tw-`.
 * Bytes come out as soon as their check has passed, and all that came before an error do.
 */
export class DecompressStream extends SteppedStream<Bytes> {
  constructor(options: Options = {}) {
    super(decompressing(options));
  }
}

/** The body of `response`, decompressed if the server used a `tw-` coding, and otherwise as it is. */
export function bodyOf(response: Response, options: Options = {}): ReadableStream<Output> {
  const { body, headers } = response;
  if (!body) return new Blob().stream();
  const isOurs = /^tw-/i.test(headers.get("Content-Encoding") ?? "");
  return isOurs ? body.pipeThrough(new DecompressStream(options)) : body;
}
