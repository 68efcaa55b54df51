import { TightwireError } from "./error.js";
import { engine } from "./init.js";
import { Model } from "./model.js";

/** Whether this is the entry point `tightwire/shape`. The build fills it in. */
declare const HAS_SHAPE: boolean;

/** In the order of the crate's `Algorithm::ALL`, by which the module numbers them. */
const ALGORITHMS = HAS_SHAPE ? ["predict", "quick", "shape"] : ["predict", "quick"];
type Algorithm = "predict" | "quick" | "shape";

/** How to compress, and what to accept. Input names its own codec, so readers need no `algorithm`. */
export interface Options {
  /**
   * `predict` gives the fewest bytes for text, and is the default. `quick` takes a third of the time.
   * `shape` gives the fewest for binary, and needs the entry point `tightwire/shape`.
   */
  algorithm?: Algorithm | undefined;
  /** The size of a stream's tables, from 16 KiB to 16 MiB. The default is 1 MiB. */
  memory?: number | undefined;
  /** Whether frames carry a check. Turn it off only inside TLS or the like. */
  checks?: boolean | undefined;
  /** The model to compress with. Input written with it is accepted too. */
  model?: Model | undefined;
  /** Other models that input may have been written with. */
  models?: readonly Model[] | undefined;
  /** The codecs to read; by default all. It does not change what is written. */
  acceptOnly?: Algorithm | readonly Algorithm[] | undefined;
  /** The longest message or envelope to send or receive. The default is 16 MiB. */
  maxMessage?: number | undefined;
  /** The most bytes to decode in all. The default is 256 MiB in `decompress`, and elsewhere none. */
  maxTotal?: number | undefined;
  /** The most memory that input may ask for. The default is 64 MiB. */
  maxMemory?: number | undefined;
  /** Whether a stream that stops between messages with no end marker is an error, as by default. */
  requireFinish?: boolean | undefined;
}

const SIZES = ["memory", "maxMessage", "maxTotal", "maxMemory"];
const SWITCHES = ["checks", "requireFinish"];

export function isOption(name: string): boolean {
  return [...SIZES, ...SWITCHES, "algorithm", "acceptOnly", "model", "models"].includes(name);
}

/** A handle to `options` inside the module, which the caller must release. */
export function newConfig(options: Options): number {
  if (typeof options !== "object") throw new TypeError("options must be an object");
  const { algorithm = "predict", ...others } = options;
  const { exports } = engine();
  const config = engine().call(exports.new_config, algorithm);
  try {
    for (const [name, value] of Object.entries(others)) {
      if (value === undefined) continue;
      for (const number of toNumbers(name, value)) {
        engine().call(exports.configure, name, config, number);
      }
    }
    return config;
  } catch (error) {
    exports.release(config);
    throw error;
  }
}

/** A misspelt limit would silently be no limit, so an unknown name is an error too. */
function toNumbers(name: string, value: unknown): number[] {
  const invalid = (problem: string): never => {
    throw new TightwireError("invalid-option", `the option ${name} ${problem}`);
  };
  const handleOf = (model: unknown): number =>
    model instanceof Model ? model.handle : invalid("takes only objects of the class Model");
  if (SIZES.includes(name)) {
    return typeof value === "number" && value >= 0 ? [value] : invalid("takes a count of bytes");
  }
  if (SWITCHES.includes(name)) {
    return typeof value === "boolean" ? [Number(value)] : invalid("takes true or false");
  }
  if (name === "acceptOnly") {
    const names: unknown[] = [value].flat();
    const areNames = names.every((each) => typeof each === "string");
    return areNames ? [maskOf(names)] : invalid("takes the names of codecs");
  }
  if (name === "models")
    return Array.isArray(value) ? value.map(handleOf) : invalid("takes an array");
  return name === "model" ? [handleOf(value)] : invalid("does not exist");
}

/** A bit for each of the named codecs. */
function maskOf(names: string[]): number {
  let mask = 0;
  for (const algorithm of names) {
    const bit = ALGORITHMS.indexOf(algorithm);
    if (bit < 0) {
      const message = `acceptOnly names ${algorithm}, which this entry point lacks`;
      throw Object.assign(new TightwireError("unknown-algorithm", message), { algorithm });
    }
    mask |= 1 << bit;
  }
  return mask;
}
