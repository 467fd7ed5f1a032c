// The program that the shipped engine profiles are trained on. A request's seed chooses its one task.
import * as builtins from "./builtins.js";
import { randomFrom } from "./inputs.js";
import * as libraries from "./libraries.js";

const tasks = Object.values({ ...libraries, ...builtins });

// A seed past the last task gets the empty string, which ends the training.
export function work(seed) {
  return seed < tasks.length ? tasks[seed](randomFrom(seed)) : "";
}
