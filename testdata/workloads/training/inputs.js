// Made-up records and text for the tasks to work on.
const words = [
  "amber", "basin", "cedar", "delta", "ember", "fjord", "grove", "heath", "islet", "jetty", "knoll", "lagoon", "marsh",
  "north", "oasis", "prairie", "quarry", "ridge", "summit", "tundra", "upland", "valley", "willow", "yard", "zenith",
  "café", "naïve", "<tag>", "R&D", '"quoted"',
];

// serve returns a function that does the task which a seed chooses. Past the last task it gives the empty string, which
// ends the training. Otherwise it gives only the length of the result, or hashing that would be much of the work.
export function serve(tasks) {
  return (seed) => (seed < tasks.length ? String(tasks[seed](randomFrom(seed)).length) : "");
}

// randomFrom returns a function that gives whole numbers below a bound.
function randomFrom(seed) {
  let state = seed + 1;
  return (bound) => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return (state >>> 8) % bound;
  };
}

export function sentence(random, length) {
  return Array.from({ length }, () => words[random(words.length)]).join(" ");
}

export function bookings(random, count) {
  const made = [];
  for (let id = 0; id < count; id++) {
    made.push({
      id,
      guest: { name: sentence(random, 2), mail: `guest${random(1000)}@example.org` },
      place: words[random(12)],
      nights: 1 + random(14),
      rate: (2000 + random(20000)) / 100,
      isPaid: random(3) > 0,
      arrival: new Date(Date.UTC(2020 + random(5), random(12), 1 + random(28))).toISOString(),
      extras: sentence(random, 1 + random(4)).split(" "),
      note: random(2) ? sentence(random, 8) : null,
    });
  }
  return made;
}
