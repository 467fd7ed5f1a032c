// A build of this holds only what the engine brings itself. Nothing else may stay in a shipped profile.
export function work() {
  return "";
}
