"""Making words, indexing them and measuring their distances: strings, dictionaries and sorting."""


def make_text(size: int) -> str:
    seed = size
    words = []
    for _ in range(size):
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
        word = ""
        for place in range(3 + (seed >> 8) % 6):
            word += "etaon"[(seed >> (3 * place + 4)) % 5]
        words.append(word.title() if seed % 7 == 0 else word)
    return " ".join(words)


def distance(a: str, b: str) -> int:
    row = list(range(len(b) + 1))
    for i, left in enumerate(a, 1):
        above, row = row, [i]
        for j, right in enumerate(b, 1):
            row.append(min(above[j] + 1, row[j - 1] + 1, above[j - 1] + (left != right)))
    return row[-1]


def work(size: int) -> int:
    counts: dict[str, int] = {}
    anagrams: dict[str, set[str]] = {}
    for word in make_text(size).split():
        word = word.lower()
        counts[word] = counts.get(word, 0) + 1
        anagrams.setdefault("".join(sorted(word)), set()).add(word)

    ranked = sorted(counts, key=lambda word: (-counts[word], word))
    report = [f"{word}: {counts[word]}" for word in ranked if not word.startswith("n")]
    distances = sum(distance(a, b) for a, b in zip(ranked, ranked[1:]))
    return distances + len("\n".join(report)) + max(len(group) for group in anagrams.values())
