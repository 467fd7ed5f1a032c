// The other program that the shipped engine profiles are trained on. It loads no library, and calls no built-in method
// before the snapshot: the engine would make a request for that method, and its bytecode would never be recorded.
import * as builtins from "./builtins.js";
import * as everyday from "./everyday.js";
import { serve } from "./inputs.js";

export const work = serve(Object.values({ ...builtins, ...everyday }));
