import type { Bytes } from "./bytes.js";
import { Resource } from "./resource.js";
export declare class Model extends Resource {
    readonly id: string;
    constructor(file: Bytes);
}
