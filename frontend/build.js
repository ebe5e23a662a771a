// Bundles the studio's page into the Python package, with the licence of all that goes into it.
import { build } from "esbuild";
import { copyFileSync, readFileSync, readdirSync, writeFileSync } from "node:fs";

const out = "../splashflow/studio/static";

const { metafile } = await build({
  entryPoints: { studio: "src/main.tsx" },
  outdir: out,
  bundle: true,
  minify: true,
  metafile: true,
  target: "es2022",
  legalComments: "none",
  banner: { js: "/* The licences of the libraries in here are in LICENCES.txt. */" },
});
copyFileSync("src/index.html", `${out}/index.html`);

const folders = Object.keys(metafile.inputs).map(
  (file) => file.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0],
);
// This part of React is published without the licence file of React's repository.
const licenceFolders = { "react-compiler-runtime": "node_modules/react" };
const licences = [...new Set(folders.filter(Boolean))].sort().map((folder) => {
  const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`));
  const licenceFolder = licenceFolders[name] ?? folder;
  const file = readdirSync(licenceFolder).find((entry) => /^licen[cs]e/i.test(entry));
  if (!file) throw new Error(`${name} comes with no licence file`);
  return `${name} ${version} (${license})\n\n${readFileSync(`${licenceFolder}/${file}`, "utf8").trim()}\n`;
});
writeFileSync(`${out}/LICENCES.txt`, licences.join(`\n${"-".repeat(80)}\n\n`));
