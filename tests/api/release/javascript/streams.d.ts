import { type Bytes, type Data, type Output } from "./bytes.js";
import type { Options } from "./options.js";
export declare function compress(data: Data, options?: Options): Output;
export declare function decompress(stream: Bytes, options?: Options): Output;
export declare class SteppedStream<Input extends Data> extends TransformStream<Input, Output> {
}
export declare class CompressStream extends SteppedStream<Data> {
    constructor(options?: Options);
}
export declare class DecompressStream extends SteppedStream<Bytes> {
    constructor(options?: Options);
}
export declare function bodyOf(response: Response, options?: Options): ReadableStream<Output>;
