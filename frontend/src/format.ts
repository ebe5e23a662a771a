// Numbers, units and ticks, as the page writes them.

export const count = (number: number) => number.toLocaleString("en");

export const plural = (number: number, noun: string) =>
  `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Puts a tick into words: "1 hour" gives "every hour", and "5 minute" gives "every 5 minutes". */
export function every(tick: string | null) {
  if (!tick || tick === "irregular") return tick;
  if (tick.startsWith("1 ")) return `every ${tick.slice("1 ".length)}`;
  const needsPlural = /[a-z]{3}$/.test(tick) && !tick.endsWith("s");
  return needsPlural ? `every ${tick}s` : `every ${tick}`;
}

/** Writes the squares and cubes in units as superscripts. */
export const typeset = (text: string | null | undefined) =>
  (text ?? "").replace(/\*\*([23])\b/g, (_, power) => (power === "2" ? "²" : "³"));

export const withUnit = (name: string, unit?: string | null) =>
  unit && unit !== name ? `${name} (${typeset(unit)})` : name;

/** Joins names as a sentence would: "a, b and c". */
export const listed = (names: string[]) => new Intl.ListFormat("en-GB").format(names);

/** Returns the path of a file as it is written inside another. Both are from the project's folder. */
export function relativeTo(holder: string, path: string) {
  const [folders, parts] = [holder.split("/").slice(0, -1), path.split("/")];
  let shared = 0;
  while (shared < folders.length && folders[shared] === parts[shared]) shared++;
  return [...folders.slice(shared).map(() => ".."), ...parts.slice(shared)].join("/");
}
