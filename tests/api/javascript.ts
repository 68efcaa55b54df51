// Compiles only if today's declarations can stand in for those of the release.

import type * as Today from "../../target/api/javascript/index.js";
import type * as Release from "./release/javascript/index.js";

type Fits<Given extends Wanted, Wanted> = [Given, Wanted];
type ErrorClass = new (
  ...given: ConstructorParameters<typeof Release.TightwireError>
) => Omit<Release.TightwireError, "code">;

export type Checks = [
  // Every class and function, with its members, parameters and results.
  Fits<typeof Today, Omit<typeof Release, "TightwireError">>,
  // An error may have a new code, as it may have a new variant in Rust.
  Fits<typeof Today.TightwireError, ErrorClass>,
  // What a program passes in. An optional property that has gone shows only among the keys.
  Fits<Release.Bytes, Today.Bytes>,
  Fits<Release.Data, Today.Data>,
  Fits<Release.Options, Today.Options>,
  Fits<keyof Release.Options, keyof Today.Options>,
  Fits<Release.SocketOptions, Today.SocketOptions>,
  Fits<keyof Release.SocketOptions, keyof Today.SocketOptions>,
  // What a program reads or compares with.
  Fits<Today.Stats, Release.Stats>,
  Fits<Release.ErrorCode, Today.ErrorCode>,
  Fits<Release.Limit, Today.Limit>,
];
