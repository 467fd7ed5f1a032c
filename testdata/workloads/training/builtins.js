// Work with the language's own library, and with the parts of the engine that short requests seldom reach.
import { bookings, sentence } from "./inputs.js";

export function strings(random) {
  const out = [];
  for (let i = 0; i < 40; i++) {
    const text = sentence(random, 12) + (i % 4 ? "" : " → ✓");
    out.push(
      text.replace(/[&<>"]/g, (c) => `&#${c.charCodeAt(0)};`),
      text.replace(/(\w+) (\w+)/, "$2 $1").replace(/\s+/g, "-").replace(/^-|-$/g, ""),
      text.replace(/(a|e)(\w)/gi, (all, vowel, next) => next + vowel).replace("ridge", "hill"),
      text.replace(/^(\w)/, (first) => first.toUpperCase()).replaceAll(" ", "_"),
      text.split(/[ ,]+/).concat(text.split(" ", 3), text.match(/\b\w{5}\b/g) ?? []).join(),
      /^(?<first>\S+)\s+(.*?)(?=\s|$)/u.exec(text).groups.first + text.match(/[^a-m]+/)?.[0] + text.search(/d\b/),
      [...text.matchAll(/[aeiou]{2}/g)].length + text.substring(3, 20).trim().padStart(24).toLowerCase(),
      text.slice(-9).repeat(2).trimEnd() + text.substr(2, 4) + text.charAt(5) + text.at(-1) + text.lastIndexOf("e"),
      text.startsWith("am") || text.endsWith("h") || text.includes("oasis") || /\d|ya/.test(text),
      decodeURIComponent(encodeURIComponent(text)).indexOf("r") + parseInt(`${i}px`, 10) + parseFloat(`${i}.5`),
    );
  }
  return out.join("|");
}

export function collections(random) {
  const rows = bookings(random, 60);
  const byPlace = new Map();
  const seen = new WeakMap();
  for (const [index, row] of rows.entries()) {
    const { place, extras, ...others } = row;
    byPlace.set(place, new Set([...(byPlace.get(place) ?? []), ...extras]));
    seen.set(row, Object.freeze(Object.assign(Object.create(null), others, { index })));
  }
  const out = [];
  byPlace.forEach((extras, place) => extras.forEach((extra) => out.push(place + extra)));
  for (const [place, extras] of byPlace) out.unshift(Array.from(extras).indexOf(place));
  for (const row of rows.toSorted((a, b) => a.rate - b.rate).filter((row) => seen.has(row))) {
    const copy = Object.fromEntries(Object.entries(row).filter(([key, value]) => value !== null));
    Object.defineProperty(copy, "total", { get: () => row.rate * row.nights, configurable: true });
    for (const key in copy) if (Object.hasOwn(copy, key) && typeof copy[key] === "object") delete copy[key];
    Object.keys(copy).forEach((key) => out.push(key in row.guest));
    out.push(Object.values(copy).some(Array.isArray), row.extras.every(Boolean), row.extras.includes("yard"));
    out.push(row.extras.findIndex((extra) => extra > "m"), row.extras.flatMap((extra) => [extra, copy.total]));
    out.splice(random(out.length), 1, out.shift(), row.extras.reduce((sum, extra) => sum + extra.length, 0));
  }
  return out.flat().slice(1).reverse().join();
}

// The promises settle after this returns, and before the request ends.
export function control(random) {
  class Problem extends Error {}
  class Counter {
    #count = 0;
    get count() {
      return this.#count;
    }
    add(...amounts) {
      this.#count += Math.max(...amounts);
    }
  }
  function* nights(rows) {
    for (const row of rows) yield row.nights;
  }
  function addAll() {
    return Counter.prototype.add.apply(this, arguments);
  }
  const counter = new Counter();
  const add = addAll.bind(counter, 1);
  const book = async (count) => {
    await null;
    if (count > 12) throw new Problem(`${count} nights`);
    add.call(null, count);
  };
  const pending = [...nights(bookings(random, 80))].map((count) => book(count).catch((e) => e instanceof Problem));
  Promise.all(pending).then((results) => add(results.length));
  return String(counter.count);
}

export function numbers(random) {
  const samples = Float64Array.from({ length: 600 }, () => random(1000) / 7);
  const bytes = new Uint8Array(samples.buffer);
  const grid = Array.from({ length: 20 }, () => new Array(20).fill(0.5));
  let hash = 0;
  for (let i = 0; i < 8000; i++) {
    hash = ((hash << 5) - hash + bytes[i % bytes.length]) ^ (hash >>> 3);
    const x = samples[i % samples.length];
    grid[i % 20][hash & 15] += Math.sqrt(x) * Math.sin(i) + Math.floor(x / 3) - Math.pow(Math.abs(x % 2), 1.5);
  }
  return grid.map((row) => row.map(Math.round)) + hash.toString(16) + grid[0];
}

// It keeps some of what it allocates, so that both the nursery and the old generation are collected.
export function allocation(random) {
  const tree = (depth, label) =>
    depth === 0 ? { label: label + random(1000), cells: [depth, 1.5, label], read: () => label }
      : { left: tree(depth - 1, label), right: tree(depth - 1, label) };
  const kept = new Array(600).fill(null);
  for (let i = 0; i < 5000; i++) kept[random(kept.length)] = tree(5, "a leaf of the tree number " + i);
  return String(kept.filter(Boolean).length);
}
