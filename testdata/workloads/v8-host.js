// Just enough of WASI and of Fastly's calls to run a build of js-compute in node.
const badDescriptor = 8;

/**
 * Has a new instance serve one request.
 * @param {WebAssembly.Module} compiled
 * @param {string} setting the guest's one environment variable, as NAME=VALUE
 * @returns {string} what the guest printed, or the message of its trap
 */
function serve(compiled, setting) {
  const variable = `${setting}\0`;
  let printed = "";
  const memory = () => Buffer.from(instance.exports.memory.buffer);
  const store = (address, value) => memory().writeUInt32LE(value, address);
  const reply = (text) => (handle, buffer, size, length) => store(length, memory().write(text, buffer));
  const calls = {
    method_get: reply("GET"),
    uri_get: reply("http://localhost/"),
    args_sizes_get(count, size) {
      store(count, 0);
      store(size, 0);
    },
    environ_sizes_get(count, size) {
      store(count, 1);
      store(size, variable.length);
    },
    environ_get(pointers, buffer) {
      store(pointers, buffer);
      memory().write(variable, buffer);
    },
    clock_time_get: (clock, precision, time) => memory().writeBigUInt64LE(process.hrtime.bigint(), time),
    random_get: (buffer, size) => memory().fill(7, buffer, buffer + size),
    fd_write(descriptor, vectors, count, written) {
      let total = 0;
      for (let at = vectors; at < vectors + 8 * count; at += 8) {
        const start = memory().readUInt32LE(at);
        const size = memory().readUInt32LE(at + 4);
        printed += memory().toString("utf8", start, start + size);
        total += size;
      }
      store(written, total);
    },
  };

  // Every call succeeds, except the one that asks for a preopened folder.
  const imports = {};
  for (const { module, name } of WebAssembly.Module.imports(compiled)) {
    imports[module] ??= {};
    imports[module][name] = (...args) => {
      calls[name]?.(...args);
      return name === "fd_prestat_get" ? badDescriptor : 0;
    };
  }
  const instance = new WebAssembly.Instance(compiled, imports);
  try {
    instance.exports._start();
  } catch (error) {
    return `trap: ${error.message}`;
  }
  return printed.trim();
}

module.exports = { serve };
