/** Why data could not be compressed or decompressed. */
export type ErrorCode =
  /** The input stops in the middle of something, or before it began. */
  | "truncated"
  /** Every message so far is whole, but the stream's end marker never came. */
  | "unfinished"
  /** The input does not start as the expected format does. */
  | "unknown-format"
  /** The input was written by a later release. */
  | "unknown-version"
  /** The input or an option names a codec that this package lacks. See `algorithm`. */
  | "unknown-algorithm"
  /** The input is in a codec that `acceptOnly` leaves out. See `algorithm`. */
  | "not-accepted"
  /** The input fails its check, or breaks a rule of its format. */
  | "corrupt"
  /** Something is larger than allowed. See `limit`. */
  | "limit-exceeded"
  /** The input was written with a model that was not given. See `model`. */
  | "missing-model"
  | "invalid-option"
  /** An object was used after its `finish` or `free`. */
  | "finished"
  /** `init` has not completed. */
  | "not-ready";

/** An option that sets a limit, or the fixed limit on a model's size. */
export type Limit = "maxMessage" | "maxTotal" | "maxMemory" | "model";

/** The error for bad input and bad options. An argument of the wrong type gets a `TypeError`. */
export class TightwireError extends Error {
  override readonly name = "TightwireError";
  readonly code: ErrorCode;
  /** The codec that is lacking, or not accepted. */
  declare readonly algorithm?: string;
  /** The limit that was passed. */
  declare readonly limit?: Limit;
  /** The start of the missing model's identity. */
  declare readonly model?: string;
  /** The status with which a WebSocket closes after this error. */
  declare readonly closeCode?: number;
  /** The reason that goes with `closeCode`. Unlike `message`, it tells nothing of this build. */
  declare readonly closeReason?: string;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

const SUBJECTS: Partial<Record<string, keyof TightwireError>> = {
  "unknown-algorithm": "algorithm",
  "not-accepted": "algorithm",
  "limit-exceeded": "limit",
  "missing-model": "model",
};

/** Reads what `wasm/src/failure.rs` wrote. */
export function parseFailure(description: string): TightwireError {
  const [code = "", subject, closeCode, closeReason, ...sentence] = description.split("\n");
  const field = SUBJECTS[code];
  if (code === "unknown-algorithm" && subject === "shape")
    sentence.push('(import "tightwire/shape")');
  return Object.assign(
    new TightwireError(code as ErrorCode, sentence.join(" ")),
    { closeCode: Number(closeCode), closeReason },
    field && { [field]: subject },
  );
}
