// Follows Octane's base.js and some workloads. It runs each once, and then takes the paths whose PC comes from memory.
function* countdown(from) {
  while (from > 0) yield from--;
}

function unwind(limit) {
  let trail = "";
  const guarded = {
    get value() {
      return trail.length % 2 ? null.field : 1;
    },
  };
  for (const n of countdown(limit)) {
    try {
      trail += n + guarded.value;
    } catch (error) {
      trail += error.name[0];
    } finally {
      if (n % 3 == 0) trail += ".";
    }
  }
  return trail;
}

function main() {
  BenchmarkSuite.ResetRNG();
  for (const suite of BenchmarkSuite.suites) {
    for (const benchmark of suite.benchmarks) {
      benchmark.Setup();
      benchmark.run();
      benchmark.TearDown();
    }
    console.log(suite.name);
  }
  console.log(unwind(6));
}
