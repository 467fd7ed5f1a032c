// The commonest methods and operators, each used about equally often on small values. A library leans on a few of them,
// and which those are differs from one library to the next.
import { sentence } from "./inputs.js";

const words = (random) => sentence(random, 2 + random(4)).split(" ");

export function arrays(random) {
  let total = 0;
  for (let i = 0; i < 300; i++) {
    const list = words(random);
    const lengths = list.map((word) => word.length);
    list.forEach((word) => (total += word.length));
    total += list.filter((word) => word.length > 4).length + lengths.reduce((sum, length) => sum + length, 0);
    total += list.some((word) => word === "") + lengths.every((length) => length > 0);
    total += list.findIndex((word) => word.length > 5) + (lengths.find((length) => length > 5) ?? 0);
    total += list.concat(lengths, i).length + list.includes("oasis") + list.map((word, at) => at).indexOf(2);
    total += list.sort((a, b) => a.length - b.length).length;
  }
  return String(total);
}

export function tables(random) {
  let total = 0;
  for (let i = 0; i < 200; i++) {
    const byWord = new Map(words(random).map((word, at) => [word, at]));
    const object = Object.fromEntries(byWord);
    byWord.forEach((at) => (total += at));
    Object.keys(object).forEach((word) => (total += object[word]));
    for (const [word, at] of Object.entries(object)) total += word.length + at;
    for (const word of new Set(byWord.keys())) total += byWord.get(word);
  }
  return String(total);
}

export function patterns(random) {
  const entities = { a: "&a;", e: "&e;" };
  let total = 0;
  for (let i = 0; i < 300; i++) {
    const text = sentence(random, 2 + random(3));
    total += /^[a-m]/.test(text) + (/(\w+) (\w+)/.exec(text)?.index ?? 0) + (text.match(/[aeiou]\b/)?.index ?? 0);
    total += text.replace(/[ae]/g, (letter) => entities[letter]).length + text.replace(/\s+/g, "").length;
    total += text.replace(/^\w/, "x").length + text.replace(/ (\w)/g, "-$1").length + text.replace(" ", "+").length;
    total += text.split(" ").length + (i % 4 ? 0 : text.split(/\s/).length);
  }
  return String(total);
}

// An expression is compiled when it is first used, which for one that ignores case takes far longer than matching.
export function firstMatches(random) {
  const classes = ["[^\\s<>]", "[^\\n]", "\\S", "[\\w-]", "[^a-z]", "[\\s\\S]"];
  const text = sentence(random, 9) + " → ✓";
  const matches = (any, i) => new RegExp(`(?:${words(random)[0]}|${any}{${i + 2}})\\b`, "i").test(text);
  return String(classes.filter(matches).length);
}

// Each operator has a function of its own for each kind of operand, since a site's stub depends on both.
export function operators(random) {
  const onIntegers = [
    (a, b) => a + b, (a, b) => a - b, (a, b) => a * b, (a, b) => a / b, (a, b) => a % b,
    (a, b) => a < b, (a, b) => a <= b, (a, b) => a > b, (a, b) => a >= b, (a, b) => a === b, (a, b) => a !== b,
    (a, b) => a & b, (a, b) => a | b, (a, b) => a ^ b, (a, b) => a << b, (a, b) => a >> b, (a, b) => a >>> b,
  ];
  const onFractions = [
    (a, b) => a + b, (a, b) => a - b, (a, b) => a * b, (a, b) => a / b,
    (a, b) => a < b, (a, b) => a > b, (a, b) => a === b, (a, b) => a !== b,
  ];
  const onStrings = [
    (a, b) => a + b, (a, b) => a === b, (a, b) => a !== b, (a, b) => a == b, (a, b) => a != b, (a, b) => a < b,
  ];
  const onAnything = [
    (a) => a === null, (a) => a !== null, (a) => a === undefined, (a) => a !== undefined, (a) => a == null,
    (a) => a != null, (a) => !a,
  ];
  const values = ["text", 7, true, null, undefined, {}];
  const applyAll = (functions, a, b) => {
    let count = 0;
    for (let i = 0; i < functions.length; i++) count += functions[i](a, b) ? 1 : 0;
    return count;
  };

  const some = words(random);
  let total = 0;
  for (let i = 0; i < 1000; i++) {
    total += applyAll(onIntegers, 12 * random(99), 1 + random(4)) + applyAll(onFractions, random(99) + 0.5, 1.25);
    total += applyAll(onStrings, some[i % 2], some[random(2)]) + applyAll(onAnything, values[i % values.length]);
  }
  return String(total);
}
