// Fails if the modules under src/ import each other in a circle.
// It reads the source, because the bundler's graph leaves out the imports of types.
import { readFileSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";

const EXTENSION = /\.tsx?$/;
const RELATIVE_IMPORT = /\b(?:from|import)\s*\(?"(\.[^"]*)"/g;

/** The modules that each module imports, all as paths from src/ with no extension. */
const imports = new Map();
for (const file of readdirSync("src", { recursive: true }).sort()) {
  if (!EXTENSION.test(file)) continue;
  const matches = [...readFileSync(join("src", file), "utf8").matchAll(RELATIVE_IMPORT)];
  const imported = matches.map((match) => join(dirname(file), match[1]));
  imports.set(file.replace(EXTENSION, ""), imported);
}

const checked = new Set();

/** Follows the imports of a module, which was reached through the chain of `importers`. */
function check(name, importers) {
  if (importers.includes(name)) {
    const circle = [...importers.slice(importers.indexOf(name)), name];
    console.error(`These modules import each other in a circle: ${circle.join(" -> ")}`);
    console.error("Move what they share to a module of its own.");
    process.exit(1);
  }
  if (checked.has(name)) return;
  for (const imported of imports.get(name) ?? []) check(imported, [...importers, name]);
  checked.add(name);
}

for (const name of imports.keys()) check(name, []);
