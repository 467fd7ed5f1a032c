// Serves each task of a training program on a fresh instance in V8, and writes a log of each one's standard error.
//
//   node host.mjs MODULE.wasm|TRANSPILED.js LOG-PREFIX
import { spawnSync } from "node:child_process";
import { randomFillSync } from "node:crypto";
import fs from "node:fs";

const badDescriptor = 8;

// serveModule gives a js-compute module one GET request.
function serveModule(file, url) {
  const memory = () => Buffer.from(instance.exports.memory.buffer);
  const store = (address, value) => memory().writeUInt32LE(value, address);
  const reply = (text) => (handle, buffer, size, length) => store(length, memory().write(text, buffer));
  const none = (count, size) => [count, size].forEach((address) => store(address, 0));
  const calls = {
    method_get: reply("GET"),
    uri_get: reply(url),
    args_sizes_get: none,
    environ_sizes_get: none,
    clock_time_get: (clock, precision, time) => memory().writeBigUInt64LE(process.hrtime.bigint(), time),
    random_get: (buffer, size) => randomFillSync(memory(), buffer, size),
    fd_write(descriptor, vectors, count, written) {
      let total = 0;
      for (let at = vectors; at < vectors + 8 * count; at += 8) {
        total += fs.writeSync(descriptor, memory(), memory().readUInt32LE(at), memory().readUInt32LE(at + 4));
      }
      store(written, total);
    },
  };

  // Every call succeeds, except the one that asks for a preopened folder.
  const compiled = new WebAssembly.Module(fs.readFileSync(file));
  const imports = {};
  for (const { module, name } of WebAssembly.Module.imports(compiled)) {
    imports[module] ??= {};
    imports[module][name] = (...args) => {
      calls[name]?.(...args);
      return name === "fd_prestat_get" ? badDescriptor : 0;
    };
  }
  const instance = new WebAssembly.Instance(compiled, imports);
  instance.exports._start();
}

// serveAll runs this script again for each seed, until the response is empty and so has the hash 0.
function serveAll(file, prefix) {
  for (let seed = 0; ; seed++) {
    const log = `${prefix}.${seed}.log`;
    const descriptor = fs.openSync(log, "w");
    const flags = ["--stack-size=4000", "--wasm-lazy-validation", "--liftoff-only"];
    const args = [...flags, process.argv[1], file, prefix, `http://localhost/?${seed}`];
    const child = spawnSync(process.execPath, args, { stdio: ["ignore", descriptor, descriptor] });
    const hash = /request (\d+) \d+$/m.exec(fs.readFileSync(log, "utf8"))?.[1];
    if (child.status !== 0 || hash === undefined) throw new Error(`task ${seed} failed; see ${log}`);
    if (hash === "0") return fs.rmSync(log);
  }
}

const [file, prefix, url] = process.argv.slice(2);
if (url === undefined) {
  serveAll(file, prefix);
} else if (file.endsWith(".wasm")) {
  serveModule(file, url);
} else {
  (await import(file)).run(url);
}
